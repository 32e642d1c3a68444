"""What the title of a column means. This is the whole vocabulary: any other title is unknown.

Titles are compared without their letter case, spaces and punctuation.
"""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from jaxode.study._formats.readers import names

FIGURES = ("mean", "std", "best", "median", "worst")
OF_SUMMARY = (*FIGURES, "variance", "sem", "runs", "success_rate", "feasible_rate", "violation", "nfev")
ABOVE = "\x1f"  # joins the two titles of a column whose header has two rows

# Where a table has several columns of one role, the earliest name here counts.
_TITLES = {
    "function": "function problem func functions problems functionid funcid fid functionnumber functionno "
    "funcno funcnum funno problemid functionname problemname testfunction testfunctions testproblem "
    "benchmarkfunction fn fno benchmark no fun f",
    "suite": "suite benchmarksuite",
    "algorithm": "algorithm method optimizer optimiser solver algorithms methods algorithmname algorithmid "
    "algid alg algo",
    "dim": "dim d dims dimension dimensions dimensionality ndim nvar",
    "instance": "instance iid",
    "trial": "trial run runid trialid runno runnumber repetition rep repeat replicate",
    "seed": "seed randomseed",
    "nfev": "nfev evaluations evals nfc fes evaluation eval fe nfe nfes fevals nevals functionevaluations",
    "step": "generation gen iteration iter step milestone checkpoint epoch",
    "max_evals": "maxevals budget maxfes maxnfe maxfev maxevaluations",
    "runs": "runs trials nruns ntrials numruns count n",
    "success": "success successful succeeded solved converged",
    "reached": "reached",
    "feasible": "feasible isfeasible valid isvalid",
    "infeasible": "infeasible isinfeasible",
    "failed": "failed failure crashed diverged",
    "status": "status state outcome",
    "violation": "violation violations viol cv maxcv infeasibility",
    "feasible_rate": "feasiblerate feasibilityrate fr feasibleshare",
    "feasible_runs": "feasibleruns",
    "success_rate": "successrate sr",
    "variance": "variance var",
    "sem": "sem se stderr standarderror",
    "target": "target",
    "error_floor": "errorfloor",
    "official": "official",
    "statistic_of": "statisticof",
    "setting": "setting",
    "time": "time times seconds sec runtime runtimes cputime cputimes walltime elapsed duration timestamp "
    "elapsedtime timesec timeseconds timems nit iterations generations",
    "ignore": "ignore rank ranks ranking meanrank averagerank avgrank p pvalue a sign sig h wilcoxon "
    "ttest note notes comment comments message date host hostname machine worker index "
    "id name class type range optimum fopt jumps jumpsurvivors survivorsperjump meanlow meanhigh "
    "evaluationslow evaluationshigh "
    "accelerationrate accelerationratelow accelerationratehigh ar successperformance "
    "sp ert published x bestx",
}
_ROLES = {title: (role, at) for role, titles in _TITLES.items() for at, title in enumerate(titles.split())}
ROLES = ("error", "value", *FIGURES, *_TITLES)

_STD = r"std|sd|stdev|stddev|stdv|standarddeviation|stddeviation|deviation|dev|\u03c3"
_STATISTIC = (
    rf"(?:(?P<mean>mean|average|avg|ave|aver|\u03bc)|(?P<std>{_STD})|(?P<best>bestsofar|best|minimum|min)"
    r"|(?P<median>median|med)|(?P<worst>worst|maximum|max))"
)
_MEASURE = (
    r"(?:final)?(?:(?P<error>errors?(?:value)?|err)"
    r"|(?P<value>(?:function|objective|fitness)?values?|fitness|fit|objective|obj|cost|fval|fx|rawy|fun|f|y))"
)
_RESULTS = (
    re.compile(rf"(?:final)?{_STATISTIC}(?:of)?(?:best)?(?:{_MEASURE})?(?(mean)(?:{_STD})?)"),
    re.compile(rf"{_MEASURE}{_STATISTIC}?"),
)
_RUN = re.compile(r"(run|trial|r|rep|seed|error|)(\d{1,9})")
_CONSTRAINT = re.compile(r"viol|feasib|constr|penalt|^[gh]\d*$")


class Meaning(NamedTuple):
    role: str = ""  # empty if unknown
    measure: str = ""  # "error" or "value", where the title says
    owner: str = ""  # the algorithm, function or dimension that the title also names, as in "jSO mean"
    precedence: int = 0


def squashed(title: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", title).casefold())


@lru_cache(maxsize=4096)
def meaning(title: str) -> Meaning:
    whole = _of_whole_title(title)
    if whole.role or len(title) > 200:
        return whole
    if ABOVE in title:
        owner, _, own = title.partition(ABOVE)
        return _owned(owner, _of_whole_title(own))
    gaps = list(re.finditer(r"[\s_\-:/(]+", title))
    splits = [(title[: gap.start()], title[gap.end() :]) for gap in gaps]
    flipped = [(title[gap.end() :].removesuffix(")" * ("(" in gap[0])), title[: gap.start()]) for gap in gaps]
    for owner, own in [*splits, *reversed(flipped)]:
        found = _of_whole_title(own)
        if owner and own[:1].isalnum() and found.role in (*OF_SUMMARY, "ignore", "time"):
            return _owned(owner, found)
    return whole


def _owned(owner: str, own: Meaning) -> Meaning:
    """The mean of a time or of a rank is no algorithm's mean."""
    role = _of_whole_title(owner).role
    if role in FIGURES and own.role not in FIGURES:  # "mean time", read the other way round
        return Meaning("ignore" if own.role in ("time", "ignore") else "")
    if role in ("time", "nfev", "step", "violation") or squashed(owner) in ("rank", "published", "success"):
        return Meaning("ignore" if role == "time" or squashed(owner) in ("rank", "published") else "")
    return own._replace(owner=owner)


def _of_whole_title(title: str) -> Meaning:
    key = squashed(title)
    if key in _ROLES:
        return Meaning(_ROLES[key][0], precedence=_ROLES[key][1])
    if key == "fmin":  # in papers the known minimum, in logs the best value
        return Meaning()
    if match := _RESULTS[0].fullmatch(key) or _RESULTS[1].fullmatch(key):
        measure = "error" if match["error"] else "value" if match["value"] or "sofar" in key else ""
        role = next((name for name in FIGURES if match[name]), measure)
        return Meaning(role, measure, precedence=key in ("y", "objective", "obj"))
    if re.fullmatch(r"(?:total|sum|max|mean|avg|final)?(?:constr(?:aints?)?)?viol(?:ations?)?(?:sum)?", key):
        return Meaning("violation")
    if re.fullmatch(r"x\d+|unnamed\d+|\d+interval", key):
        return Meaning("ignore")
    return Meaning()


def run_numbers(titles: list[str]) -> dict[int, int]:
    """The columns that each hold one run, with its number. Bare numbers must count up from 0 or 1."""
    found = {at: match for at, title in enumerate(titles) if (match := _RUN.fullmatch(squashed(title)))}
    found = {at: match for at, match in found.items() if not re.search(r"\d[.,]\d|^-", titles[at])}
    numbers = sorted(int(match[2]) for match in found.values())
    is_named = all(match[1] not in ("", "error") for match in found.values())
    counts_up = len(numbers) > 1 and numbers in (list(range(len(found))), list(range(1, len(found) + 1)))
    return {at: int(match[2]) for at, match in found.items()} if is_named or counts_up else {}


def is_function(text: str) -> bool:
    """Whether a title is such as "F9" or "cec2017/f9". A bare number is not."""
    return (text[:1].isalpha() and names.function_number(text) is not None) or bool(
        re.fullmatch(r"[\w-]+/f\d+", text)
    )


def may_be_constraint(title: str) -> bool:
    return _CONSTRAINT.search(squashed(title)) is not None
