"""What the name of a result file says: the algorithm, the function, the dimension and the competition."""

import re
from pathlib import Path
from typing import NamedTuple

from jaxode.study._errors import StudyError

_GAP = r"[\s_.\-]"
_START, _END = rf"(?:^|{_GAP})", r"(?![A-Za-z0-9])"
_FUNCTION_WORD = r"(?:function|func|fun|fn|fid|f|s|problem|prob)"
_PAIR = re.compile(rf"{_START}(\d{{1,3}})[\s_\-](\d{{1,5}})(?=$|{_GAP}+[^\W\d_])")
_JOINED = re.compile(r"(?<![A-Z])(?:(f\d+)(d\d+)|(d\d+)(f\d+))", re.I)
_FUNCTION = re.compile(rf"{_START}{_FUNCTION_WORD}[#_ ]?(\d{{1,3}}){_END}", re.I)
_DIM = re.compile(rf"{_START}(?:(?:dimension|dim|d)[#_= ]?(\d{{1,5}})|(\d{{1,5}})(?:dim|d)){_END}", re.I)
_BARE = re.compile(rf"{_START}(\d{{1,5}}){_END}")
_CONTEST = re.compile(
    rf"(?<![a-z])(?:cec|c(?=\d\d-f\d))['\s_\-]?(?:20)?([0-2]\d)(?!\d)"
    rf"(?:{_GAP}(?:bc{_GAP}?)?sops?|(?:(?<=20){_GAP}?(rw)|(?<=13){_GAP}?(lsgo))(?![a-z]))?",
    re.I,
)
_NUMBERED = re.compile(rf"{_FUNCTION_WORD}?[\s_#\-]*(\d{{1,4}})(?:\.0)?", re.I)
_SIZE_WORD = r"pop[a-z]*|(?:pop|population)_size|np|ps|seed|job|cr|(?:max_?)?(?:fes|evals|iter|gen)|budget"
_SETTING = re.compile(rf"{_START}(?:{_SIZE_WORD}|run|trial|rep|v|n)[_=#\- ]?\d[\d.e]*{_END}|\d+\.\d+", re.I)
_DIM_IN_WORDS = re.compile(
    r"(?<![\w*])(?:(?:dimensions?|dim|d)[\s#_=:]*(\d{1,5})|(\d{1,5})[ -]?(?:d|dim|dimension(?:s|al)?))\b",
    re.I,
)
_DIMS_IN_WORDS = re.compile(
    r"\b\d+-?(?:,| and| to) +\d+[ -]?d|\b(?:d|dim\w*)\W*\d+(?:,| and| to|/) *\d+(?![\d,]| *[a-z]{4})", re.I
)
_FIELD = re.compile(r"(\{algorithm\}|\{function\}|\{dim\}|\*)")
USUAL_DIMS = (2, 5, 10, 15, 20, 25, 30, 40, 50, 100, 200, 500, 1000)
HOW_TO_NAME = 'Say how the files are named, as with --name-pattern "{algorithm}_{function}_{dim}_*".'


class Name(NamedTuple):
    algorithm: str
    function: str | None
    dim: int | None
    stem: str = ""  # the algorithm, for a table that names its functions itself
    unused: str = ""  # the parts with numbers that are none of the above
    doubt: str = ""  # why the function or the dimension cannot be told
    is_certain: bool = False  # a pattern or an export's key gave it

    def check(self) -> None:
        if self.doubt:
            raise StudyError(f"{self.doubt}. {HOW_TO_NAME}")


def compiled_pattern(pattern: str) -> re.Pattern[str]:
    """The user's pattern, such as "{algorithm}_{function}_{dim}_*". Slashes reach into the folders."""
    fields = _FIELD.findall(pattern)
    if not set(fields) - {"*"} or re.search("[{}]", _FIELD.sub("", pattern)) or len(fields) > 8:
        raise StudyError(
            f"name_pattern cannot be {pattern!r}. Its fields are {{algorithm}}, {{function}} and {{dim}}, "
            "and * stands for any other text."
        )
    parts = [
        re.escape(part)
        if at % 2 == 0
        else "[^/]*"
        if part == "*"
        else rf"(?P<{part[1:-1]}{at}>{'[0-9]{1,5}' if part == '{dim}' else '[^/]+?'})"
        for at, part in enumerate(_FIELD.split(pattern))
    ]
    return re.compile(rf"/{''.join(parts)}(?:\.[a-z]\w*)?$", re.I)


def parse(path: Path, pattern: re.Pattern[str] | None = None) -> Name:
    """From the right, since an algorithm's own name may hold numbers. Folders fill in what is missing."""
    if pattern and (match := pattern.search(path.absolute().as_posix())):
        algorithm, label, digits = (
            [text for field, text in match.groupdict().items() if field.startswith(kind)]
            for kind in ("algorithm", "function", "dim")
        )
        named = tidied(" ".join(algorithm)) or _label("", path)
        size = int(digits[0]) if digits else None
        number = function_number("_".join(label))
        own = "_".join(label) if number is None else f"F{number}"
        return Name(named, own or None, size, named if algorithm else path.stem, is_certain=True)
    stem = _JOINED.sub(lambda pair: "_".join(filter(None, pair.groups())), _CONTEST.sub("", path.stem))
    stem = stem.strip(" _-")
    ours = re.fullmatch(r"([\w-]+)_([A-Za-z0-9-]+)_(\d+)", stem) if path.parent.name == "other" else None
    if ours and not ours[2].isdecimal():  # our export, of a function that has no official number
        return Name(ours[1], ours[2], int(ours[3]), path.stem)
    # The numbers of settings are hidden, so that they cannot pass for the function or the dimension.
    text = _SETTING.sub(lambda setting: re.sub(r"[\d.]", "x", setting[0]), stem)
    if not _FUNCTION.search(text) and re.search(r"(?i)(?:run|trial|rep|v|n)_\d+_\d+$", stem):
        text = stem if not _PAIR.search(text) else text
    functions, dims = list(_FUNCTION.finditer(text)), list(_DIM.finditer(text))
    functions = [one for one in functions if one[0].strip(" _.-")[0] not in "sS"] or functions
    dims = [one for one in dims if one.start()] or dims
    pairs = [
        one for one in _PAIR.finditer(text) if not any(own.end() > one.start() for own in functions + dims)
    ]
    folder_dim = next(filter(None, (dim_in(folder.name, whole=True) for folder in _folders(path))), None)
    if pairs and (pairs[-1].end() == len(text) or not (functions or dims)):
        found, numbers = [pairs[-1]], [int(pairs[-1][1]), int(pairs[-1][2])]
        earlier = re.findall(r"(?=_0*[1-9]\d?_(\d+)_)", text[: pairs[-1].start()] + "_")
        is_doubtful = bool(dims) or any(int(dim) in USUAL_DIMS for dim in earlier)
    else:
        bare = [
            one for one in _BARE.finditer(text) if not any(_overlap(one, own) for own in functions + dims)
        ]
        if not functions and (dims or folder_dim):
            functions = [one for one in bare if not dims or one.start() <= dims[-1].end()]
        elif functions and not dims:
            dims = [one for one in bare if one.start() == functions[-1].end()]
        found = functions[-1:] + dims[-1:]
        choices = [{int(one[one.lastindex or 1]) for one in own} for own in (functions, dims)]
        numbers, is_doubtful = [max(own, default=-1) for own in choices], max(map(len, choices)) > 1
    if numbers[1] >= 0 and folder_dim not in (None, numbers[1]):
        is_doubtful = True
    if re.search(rf"{_START}(?:{_SIZE_WORD})_\d+_\d+$", stem, re.I) and not _FUNCTION.search(text):
        is_doubtful |= not pairs
    start = min((one.start() for one in found), default=len(stem))
    end = max((one.end() for one in found), default=0)
    between = stem[
        min((one.end() for one in found), default=0) : max((one.start() for one in found), default=0)
    ]
    rest = [part.strip(" _-.") for part in (between, stem[end:] if start and found else "")]
    return Name(
        _label(stem[:start] or stem[end:], path),
        f"F{numbers[0]}" if numbers[0] >= 0 else None,
        numbers[1] if numbers[1] >= 0 else folder_dim,
        path.stem,
        " ".join(part for part in rest if re.search(r"\d", part)),
        f"{path}: more than one number could be the function or the dimension" if is_doubtful else "",
    )


def dim_in(text: str, *, whole: bool = False) -> int | None:
    """The one dimension that a caption or a title names, as in "D = 30" or "30-D"."""
    matches = [_DIM_IN_WORDS.fullmatch(text)] if whole else list(_DIM_IN_WORDS.finditer(text))
    is_list = _DIMS_IN_WORDS.search(text)
    found = {int(one[1] or one[2]) for one in matches if one}
    return found.pop() if len(found) == 1 and not is_list else None


def tidied(label: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in label).split())


def contest(path: Path) -> str | None:
    """The competition that a file's name or its nearest folders mention, such as "cec2017"."""
    # A longer name that only mentions one in passing may be that of a whole project.
    names = [folder.name for folder in _folders(path)]
    titles = [
        name for name in names if (at := _CONTEST.search(name)) and (not at.start() or at.end() == len(name))
    ]
    return next(filter(None, map(contest_in, [path.stem, *titles])), None)


def contest_in(text: str) -> str | None:
    match = _CONTEST.search(text)
    return f"cec20{match[1]}{(match[2] or match[3] or '').lower()}" if match else None


def function_number(text: str) -> int | None:
    """9 for "9", "F9", "f_09" and "CEC17-F9". An id such as "cec2017/f9" is more than a number."""
    match = None if "/" in text else _NUMBERED.fullmatch(_CONTEST.sub("", text).strip(" _-"))
    return int(match[1]) if match else None


def _folders(path: Path) -> list[Path]:
    return list(path.absolute().parents)[:2]


def _overlap(one: re.Match[str], other: re.Match[str]) -> bool:
    return one.start() < other.end() and other.start() < one.end()


def _label(text: str, path: Path) -> str:
    """A file that is named only by its function belongs to the algorithm that its folder names."""
    if label := re.sub(r"^min_ev$", "", text.strip(" _-."), flags=re.I):
        return tidied(label)
    names = [folder.name for folder in path.absolute().parents]
    return next((name for name in names if not (_DIM.fullmatch(name) or _CONTEST.fullmatch(name))), "") or "?"
