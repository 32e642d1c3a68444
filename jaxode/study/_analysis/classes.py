"""The classes into which papers sort benchmark functions."""

from functools import cache

from jaxode import functions
from jaxode.study._analysis.dataset import Sample

# COCO's five groups, by the number of the last function of each.
_BBOB = {
    5: "separable",
    9: "moderate conditioning",
    14: "high conditioning",
    19: "multimodal with structure",
    24: "multimodal with weak structure",
}
_BY_PRECEDENCE = ("composition", "hybrid", "multimodal", "unimodal")
OTHER = "other"
CLASSES = (*reversed(_BY_PRECEDENCE), *_BBOB.values(), OTHER)


@cache
def suite_id(name: str) -> str | None:
    """The id of the suite's function that goes by this name."""
    try:
        return functions.describe(name).id
    except ValueError:
        return None


def function_id(sample: Sample) -> str | None:
    return suite_id(str(sample.settings.get("function", sample.row.function)))


@cache
def class_of(id: str | None) -> str:
    if id is None:
        return OTHER
    if id.startswith("bbob/f"):
        return next(name for last, name in _BBOB.items() if int(id.removeprefix("bbob/f")) <= last)
    properties = functions.get(id).properties
    return next((name for name in _BY_PRECEDENCE if name in properties), OTHER)
