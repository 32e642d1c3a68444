"""The error and the warning of the study tooling, and hints for misspelt names."""

import difflib
import warnings
from collections.abc import Iterable

# What papers and other programs call our keys. No likeness of spelling would find these.
_SYNONYMS = {
    **dict.fromkeys(("runs", "repeats", "repetitions"), "trials"),
    **dict.fromkeys(("d", "dimension", "dimensions"), "dims"),
    **dict.fromkeys(("budget", "max_fes", "max_nfc", "maxfev", "evaluations"), "max_evals"),
    **dict.fromkeys(("vtr", "tol", "tolerance"), "target_error"),
    **dict.fromkeys(("problems", "suite", "suites"), "functions"),
}


class StudyError(ValueError):
    """A study, a CSV file or a result folder cannot be used. The message names the cause and the fix."""


class StudyWarning(UserWarning):
    """Something that the user should know, although the work goes on."""


def warn(message: str) -> None:
    warnings.warn(message, StudyWarning, stacklevel=3)


def suggest(name: str, known: Iterable[str]) -> str:
    """The sentence that follows "unknown name": the nearest known name, or else the choices."""
    by_folded = {choice.casefold(): choice for choice in known}
    meant = _SYNONYMS.get(name.casefold())
    nearest = difflib.get_close_matches(
        meant if meant and meant in by_folded else name.casefold(), by_folded, n=1
    )
    if nearest:
        return f"Did you mean {by_folded[nearest[0]]!r}?"
    return f"Choose from: {abridge(by_folded.values(), limit=30)}."


def find_name(name: str, known: list[str], what: str) -> str:
    """The known name that `name` spells, in the same letter case if there is a choice."""
    matches = [other for other in known if other.casefold() == name.casefold()]
    # Reports show LSHADE as L-SHADE, so hyphens count only where they tell two names apart.
    matches = matches or [
        one for one in known if one.casefold().replace("-", "") == name.casefold().replace("-", "")
    ]
    if not matches:
        raise StudyError(f"Unknown {what} {name!r}. {suggest(name, known)}")
    return name if name in matches else matches[0]


def abridge(items: Iterable[object], limit: int = 5) -> str:
    """A comma-separated list that ends in "and N more" when it is long."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - limit} more" if len(texts) > limit else ""
    return ", ".join(texts[:limit]) + rest


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
