"""The names under which a report shows algorithms and settings. Stored labels never change."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from jaxode import algorithms
from jaxode._util.display import paper_spelling
from jaxode.study._analysis.dataset import Dataset
from jaxode.study._description import toml
from jaxode.study._errors import StudyError, find_name
from jaxode.study._text import letters

_SYMBOLS = {"scale_factor": "F", "crossover_rate": "CR", "population_size": "NP", "jump_rate": "Jr"}
_QUANTITIES = {
    "size": "Population size",
    "diversity": "Diversity",
    "success_rate": "Successful offspring",
    "jump_survivors": "Opposites kept",
}


def in_words(name: str) -> str:
    """A setting or a traced quantity, as the label of an axis."""
    text = _QUANTITIES.get(name) or f"{name.replace('_', ' ')} {_SYMBOLS.get(name, '')}".strip()
    return text[:1].upper() + text[1:]


def with_settings(family: str, settings: Mapping[str, object]) -> str:
    """A member of a sweep as a figure names it, such as DE (F=0.5)."""
    values = [f"{_SYMBOLS.get(name, name.replace('_', ' '))}={value}" for name, value in settings.items()]
    return f"{family} ({', '.join(values)})".strip() if values else family


def displayed(data: Dataset, names: Mapping[str, str] | None = None) -> Dataset:
    """The same trials, with built-in algorithms in their papers' spelling, and then under the user's names.

    `names` add to those of the study's `[report]`. The name of a sweep renames all its members. A label from
    another program's file is left as it is, since its JSO may be another algorithm.
    """
    kinds = {one.algorithm: one.settings.get("algorithm") for one in data.samples.values()}
    known = [name for column in data.columns for name in (column.label, column.family)]
    spelt = {
        column.family: paper_spelling(kind)
        for column in data.columns
        if (kind := kinds.get(column.label)) in algorithms.names()
        and letters(kind) == letters(column.family)
        and (column.family.isupper() or column.family.islower())
    }
    taken = Counter([*set(known), *spelt.values()])
    wanted = [(old, new) for old, new in data.look.get("names", {}).items() if old in known]
    wanted += toml.named_tables({} if names is None else names, "names").items()
    given = {
        find_name(old, known, "algorithm"): toml.label(new, f"The name for {old}") for old, new in wanted
    }
    new = {
        old: name for old, name in spelt.items() if taken[name] == 1 and name not in given.values()
    } | given
    labels = {
        one.label: new.get(one.label) or new.get(one.family, one.family) + one.label[len(one.family) :]
        if one.label.startswith(one.family)
        else new.get(one.label, one.label)
        for one in data.columns
    }
    for name, count in Counter(labels.values()).items():
        if count > 1:
            raise StudyError(f"Two algorithms would be shown as {name!r}. Give each a name of its own.")
    if all(old == name for old, name in labels.items()):
        return data
    return replace(
        data,
        samples={
            (row, labels[name]): replace(one, algorithm=labels[name])
            for (row, name), one in data.samples.items()
        },
        columns=[
            one._replace(label=labels[one.label], family=new.get(one.family, one.family))
            for one in data.columns
        ],
        baselines={  # a part of a study may lack its baseline
            labels.get(name, name): theirs and labels.get(theirs, theirs)
            for name, theirs in data.baselines.items()
        },
    )
