"""The tables of `jaxode list`."""

import inspect
import re
import tomllib
from collections.abc import Iterable, Sequence

from jaxode import algorithms, functions
from jaxode.study._description.shipped import shipped
from jaxode.study._errors import StudyError, abridge, suggest
from jaxode.study._report.markup import Entry, Heading, Table, to_text


def listing(what: str | None) -> str:
    return "\n\n".join(map(to_text, _tables(what)))


def _tables(what: str | None) -> list[Table]:
    name = (what or "").lower()
    overviews = {
        "": lambda: [_algorithms(), _suites(), _studies()],
        "algorithms": lambda: [_algorithms()],
        "suites": lambda: [_suites()],
        "studies": lambda: [_studies()],
        "functions": lambda: [_functions(suite, functions.ids(suite)) for suite in functions.suites()],
    }
    if name in overviews:
        return overviews[name]()
    if name in functions.suites():
        return [_functions(name, functions.ids(name))]
    if name in algorithms.names():
        return [_settings(name)]
    if name in shipped():
        return [_study(name)]
    try:
        return [_function(name)]
    except ValueError as error:
        known = [*filter(None, overviews), *functions.suites(), *algorithms.names(), *shipped()]
        raise StudyError(
            error if re.search(r"/f?\d*$", name) else f"Nothing is called {what!r}. {suggest(name, known)}"
        ) from None


def _table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]], note: str = "") -> Table:
    entries = [[Entry(str(value)) for value in row] for row in rows]
    return Table(title, title, [Heading(text, left=True) for text in headings], entries, note=note)


def _summary(name: str) -> str:
    return (inspect.getdoc(type(algorithms.get(name))) or "").partition("\n")[0]


def _algorithms() -> Table:
    rows = ((name, _summary(name)) for name in algorithms.names())
    return _table(
        "Algorithms", ("Name", "What it is"), rows, "`jaxode list ode` shows an algorithm's settings."
    )


def _settings(name: str) -> Table:
    defaults = algorithms.get(name).settings()
    if defaults["population_size"] is None:
        sizes = {dim: algorithms.get(name).initial_size(dim) for dim in (10, 100)}
        varying = ", ".join(f"{size} at D={dim}" for dim, size in sizes.items())
        defaults["population_size"] = sizes[10] if sizes[10] == sizes[100] else varying
    return _table(f"{name}: {_summary(name)}", ("Setting", "Default"), defaults.items())


def _suites() -> Table:
    rows = []
    for suite in functions.suites():
        described = [functions.describe(id) for id in functions.ids(suite)]
        span = f"{described[0].id} to {described[-1].id.partition('/')[2]}"
        rows.append((suite, span, abridge(sorted({one.default_dim for one in described}), 12)))
    return _table(
        "Suites", ("Name", "Functions", "Default D"), rows, "`jaxode list ode2008` shows a suite's functions."
    )


def _studies() -> Table:
    described = {name: tomllib.loads(path.read_text("utf-8")) for name, path in shipped().items()}
    rows = ((name, keys["title"], "yes" if "published" in keys else "") for name, keys in described.items())
    note = "`jaxode run ode2008/table4` runs one, and `jaxode init ode2008/table4` copies it for editing."
    return _table("Studies", ("Name", "What it runs", "Published table"), rows, note)


def _study(name: str) -> Table:
    text = shipped()[name].read_text("utf-8")
    keys = tomllib.loads(text)
    facts = {"File": shipped()[name], "Published table": keys.get("published", {}).get("source", "none")}
    purpose = " ".join(re.findall(r"^# (\S.*)", text, re.MULTILINE))
    note = f"{purpose} `jaxode run {name} --dry-run` lists its cells and estimates their time."
    return _table(f"{name}: {keys['title']}", ("Fact", "Value"), facts.items(), note)


def _functions(suite: str, ids: Sequence[str]) -> Table:
    rows = [(one.id, one.name, one.default_dim, one.dims) for one in map(functions.describe, ids)]
    return _table(
        suite, ("Id", "Name", "Default D", "Available D"), rows, f"`jaxode list {ids[0]}` tells more of one."
    )


def _function(id: str) -> Table:
    function = functions.get(id)
    sides = dict.fromkeys(f"[{low:g}, {high:g}]" for low, high in function.bounds)
    facts = {
        "Dimensions": f"{functions.describe(id).dims} (default {function.dim})",
        "Box" if function.bounded else "Start range": " x ".join(sides),
        "Minimum": "unknown" if function.f_opt is None else f"{function.f_opt:.15g}",
        "Properties": ", ".join(function.properties),
        "Official": "yes" if function.official else "no",
    }
    note = f"{function.note} Source: {function.citation}".strip()
    return _table(f"{function.id}: {function.name}", ("Fact", "Value"), facts.items(), note)
