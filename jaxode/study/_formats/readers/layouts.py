"""Finds the tables in a file, and brings each into one shape, with a line for each result.

People put the algorithm, the function, the run or the statistic into the titles of the columns. Each step
here moves one of them into a column of its own, so that `table.py` has only one layout to read.
"""

import csv
import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from jaxode.study._errors import StudyError, abridge
from jaxode.study._formats.readers import documents, names
from jaxode.study._formats.readers.cells import Rows, split_rows
from jaxode.study._formats.readers.columns import (
    ABOVE,
    FIGURES,
    OF_SUMMARY,
    Meaning,
    is_function,
    meaning,
    run_numbers,
    squashed,
)

_HEADER_SEARCH_LINES = 50
_KEYS = ("function", "dim", "algorithm", "suite", "runs", "max_evals", "setting")
_RESULTS = ("error", "value")
_NUMERIC = re.compile(r"[+\-\u2212(]?(?:[.,]?\d(?!\d*[ -]?(?:d$|[a-z]{2})|\d*% )|inf$|nan$)", re.IGNORECASE)
_ONLY_NUMBERS = re.compile(r"(?=.*\d[\s.,;|]+-?\d)[\d\s.,;|eE+\-]+")
_FOOTER = re.compile(
    r"sum|total|overall|(?:(?:mean|average|avg|ave|total|final|overall|friedman|sum|of)[.\s_]*)*"
    r"rank(?:s|ing)?(?: sum)?|win/tie/loss"
    r"|[wtl+=~\-\u2212\u2248](?: ?[/|] ?[wtl+=~\-\u2212\u2248]){1,2}|[+=\-\u2212\u2248]",
    re.IGNORECASE,
)
_FOOTER_WORD = re.compile(
    r"\b(?:rank\w*|wins?|ties?|loss(?:es)?|better|worse|equal|similar|best|friedman|wilcoxon|total|score|"
    r"mean|average|p.value|count)\b",
    re.IGNORECASE,
)
PAIR = re.compile(r"([^(]*\d[^(]*?)\s*(?:(?:\u00b1|\+/-|\+-)\s*(.+)|\(\s*\u00b1?([^)]*\d[^)]*)\).{0,5})")


@dataclass(eq=False)
class TableColumn:
    title: str
    cells: list[str]
    meaning: Meaning
    is_chosen: bool = False  # the user said what it means
    origin: str = ""  # where a column that the file does not have came from

    @property
    def role(self) -> str:
        return "" if self.meaning.owner else self.meaning.role

    @property
    def has_numbers(self) -> bool:
        return any(map(_NUMERIC.match, self.cells))

    def __str__(self) -> str:
        return self.origin or (
            f"`{self.title.replace(ABOVE, ' ')}`" if self.title else "a column without a title"
        )


@dataclass
class TableLayout:
    path: Path
    lines: list[int]
    columns: list[TableColumn]
    caption: str = ""
    steps: list[str] = field(default_factory=list)  # how it was rearranged, in words
    passed_over: list[str] = field(default_factory=list)  # the labels of rows that hold no results
    doubts: list[str] = field(default_factory=list)
    chosen: set[str] = field(default_factory=set)  # the titles that the user gave a meaning
    marks_unofficial: bool = False  # by a star behind the function, as jaxode's own tables do
    is_padded: bool = False  # an empty cell may only fill up a column that is shorter than its neighbours

    def first(self, *roles: str) -> TableColumn | None:
        found = [one for role in roles for one in self.columns if one.role == role]
        return min(found, key=lambda one: (not one.is_chosen, one.meaning.precedence), default=None)

    def keep(self, rows: list[int]) -> None:
        self.lines = [self.lines[at] for at in rows]
        for column in self.columns:
            column.cells = [column.cells[at] for at in rows]


def find_tables(path: Path, text: str, is_named: bool, meant: Mapping[str, str]) -> list[tuple[Rows, Rows]]:
    """The rows above each table's header, and the rows from the header on.

    `is_named` says that the file's name gives a function, so that the header need not.
    """
    tables = []
    for rows in documents.marked_up_tables(text) or [_delimited(path, text, is_named, meant)]:
        start = _header_at([cells for _, cells in rows[:_HEADER_SEARCH_LINES]], is_named, meant)
        if start is None:
            continue
        # A table that is continued below has another header, which begins like the first.
        header = rows[start][1]
        corner = next((at for at, cell in enumerate(header) if meaning(cell).role == "function"), None)
        has_two_rows = _has_repeats(header) or any(_is_titles(own) for _, own in rows[start + 1 : start + 2])
        starts = [start] + [
            at
            for at, (_, cells) in enumerate(rows)
            if at > start and corner is not None and cells[corner : corner + 1] == [header[corner]]
            if _is_titles(cells) and any(cells[corner + 1 :]) and (cells != header or has_two_rows)
        ]
        tops = [0, *(max(_top(rows, at), last + 1) for last, at in itertools.pairwise(starts)), len(rows)]
        tables += [(rows[top:at], rows[at:end]) for top, at, end in zip(tops, starts, tops[1:], strict=False)]
    return tables


def _delimited(path: Path, text: str, is_named: bool, meant: Mapping[str, str]) -> Rows:
    """Split by the separator under which a header shows."""
    head = [line[:10_000] for line in text.split("\n", _HEADER_SEARCH_LINES)[:_HEADER_SEARCH_LINES]]
    if is_named:  # words below a matrix are its footer
        head = head[
            : next((at + 1 for at, line in enumerate(head) if _ONLY_NUMBERS.fullmatch(line[:200])), None)
        ]
    if not any(re.search("[a-df-zA-DF-Z]", line) for line in head):
        return []
    for is_strict, separator in itertools.product((True, False), ",;\t| "):
        rows = [next(csv.reader([line], delimiter=separator, skipinitialspace=True), []) for line in head]
        numbers = [at for at, row in enumerate(rows) if any(map(str.strip, row))]
        cells = [[cell.strip() for cell in rows[at]] for at in numbers]
        start = _header_at(cells, is_named, meant, is_strict)
        if start is None or (separator == " " and not _is_spaced_header(cells[start:])):
            continue
        above = [(numbers[at] + 1, cells[at]) for at in range(start)]
        return above + list(split_rows(path, text, separator, skip=numbers[start]))
    return []


def _is_spaced_header(rows: list[list[str]]) -> bool:
    """Any sentence splits at its spaces, so more is asked of such a header."""
    return len(rows) > 1 and len(rows[0]) == len(rows[1]) and _has_result(rows[0])


def _header_at(
    rows: list[list[str]], is_named: bool, meant: Mapping[str, str], is_strict: bool = False
) -> int | None:
    """A strict header has a column of functions. Others leave them to the titles, the rows or the name."""
    rows = [[meant.get(squashed(cell), cell) for cell in cells] for cells in rows] if meant else rows
    for at, cells in enumerate(rows):
        filled = [cell for cell in cells if cell]
        if not _is_titles(cells):
            continue
        below = rows[at + 1] if at + 1 < len(rows) else [""]
        roles = {meaning(cell).role for cell in filled}
        is_above_matrix = len(below) > len(cells) and all(map(_NUMERIC.match, filter(None, below)))
        if len(cells) < 2 or (is_named and is_above_matrix):
            continue
        has_function = "function" in roles and (len(filled) > 1 or (at and any(rows[at - 1][1:])))
        if has_function and (not is_named or _has_result(cells) or "function" in map(squashed, cells)):
            return at
        if not is_strict and (
            sum(map(is_function, filled)) > 1
            or (is_named and _has_result(cells) and len(run_numbers(cells)) < 2 and not _is_matrix(cells))
            or (not is_named and any(cells[1:]) and _begins_results(cells, below))
        ):
            if (
                at + 1 < len(rows)
                and "function" in (meaning(cell).role for cell in below)
                and _is_titles(below)
            ):
                continue  # the upper row of two
            return at
    return None


def _begins_results(titles: list[str], row: list[str]) -> bool:
    """Whether a row begins with a function, although no title says so."""
    is_of_means = any(meaning(cell).role == "mean" and not meaning(cell).owner for cell in row[1:3])
    is_grouped = _has_repeats(titles) and _has_result(titles)
    return not _is_titles(row) and (is_function(row[0]) or is_of_means or is_grouped)


def _is_matrix(titles: list[str]) -> bool:
    return sum(map(str.isdecimal, titles)) > 1


def _has_result(titles: list[str]) -> bool:
    return any(meaning(title).role in (*_RESULTS, "mean", "best") for title in titles)


def _is_titles(cells: list[str]) -> bool:
    numbers = [cell for cell in cells if _NUMERIC.match(cell) and meaning(cell).role != "mean"]
    if not numbers:
        return True
    is_whole = len(numbers) > 1 and all(map(str.isdecimal, numbers))
    return is_whole and any(meaning(cell).role == "function" and len(cell) > 3 for cell in cells)


def _has_repeats(titles: list[str]) -> bool:
    filled = [squashed(title) for title in titles if title]
    return len(set(filled)) < len(filled)


def _top(rows: Rows, header: int) -> int:
    """Where the captions and upper titles above a header begin."""
    while header and _is_titles(rows[header - 1][1]):
        header -= 1
    return header


def arranged(
    path: Path, above: Rows, rows: Rows, is_named: bool, meant: Mapping[str, str]
) -> TableLayout | None:
    """One table with a line for each result; None if it has no rows. `meant` holds the user's titles."""
    titles, body = _titles(path, above, rows)
    layout = _with_columns(path, titles, [cells for _, cells in above], body, rows[0][1], meant)
    if not layout.lines:
        return None
    _name_untitled(layout, is_named)
    _drop_footers(layout)
    _statistics_to_titles(layout)
    _titles_to_column(layout)
    return layout


def _titles(path: Path, above: Rows, rows: Rows) -> tuple[list[str], Rows]:
    """Joins a header of two rows, such as algorithms above Mean and Std. Takes them out of `above`."""
    (line, header), body = rows[0], rows[1:]

    def has_figures(cells: list[str]) -> bool:
        return any(
            meaning(cell).role in (*FIGURES, "success_rate") and not meaning(cell).owner for cell in cells
        )

    def merged(*parts: list[str]) -> list[str]:
        return [next(filter(None, cells), "") for cells in itertools.zip_longest(*parts, fillvalue="")]

    if body and all(re.fullmatch(r"|[(\[]\D*[)\]]", cell) for cell in body[0][1]):  # a row of units
        body = body[1:]
    index = list(itertools.takewhile(lambda cell: meaning(cell).role in _KEYS, header))
    if above and has_figures(above[-1][1]) and not any(header[len(index) :]):
        header = merged(header, above.pop()[1])  # pandas names its index in a row of its own
    is_below = body and (not body[0][1][0] or meaning(body[0][1][0]).role in _KEYS) and body[0][1] != header
    if is_below and _is_titles(body[0][1]) and has_figures([*header, *body[0][1]]):
        upper, lower, body = header, body[0][1], body[1:]
    elif above and any(above[-1][1][1:]) and _is_titles(above[-1][1]) and has_figures(above[-1][1] + header):
        is_grouped = _has_repeats(header) or not (above[-1][1][0] or "algorithm" in map(squashed, header))
        if not is_grouped:
            return header, body
        upper, lower = above.pop()[1], header
    else:
        return header, body
    upper, lower = merged(upper, [""] * len(lower)), merged(lower, [""] * len(upper))
    titles = merged(lower, upper)
    if not has_figures(lower):  # Mean above the algorithms, then Std above them
        figures = [next(filter(None, reversed(upper[: at + 1])), "") for at in range(len(upper))]
        pairs = zip(lower, figures, titles, strict=True)
        return [
            f"{own}{ABOVE}{top}" if own and has_figures([top]) else title for own, top, title in pairs
        ], body
    # A name may stand above any column of its group, so the groups are told by the lower titles.
    places = [at for at, cell in enumerate(lower) if cell and meaning(cell).role not in _KEYS[:3]]
    first = next((at for at in places if upper[at] or has_figures([lower[at]])), 0)
    starts = [at for at in places if at >= first and lower[at] == lower[first]]
    for start, end in zip(starts, [*starts[1:], len(lower)], strict=True):
        group = [at for at in places if start <= at < end]
        owners = list(dict.fromkeys(upper[at] for at in group if upper[at]))
        if len(owners) != 1:
            raise StudyError(
                f"{path}, line {line}: the columns {abridge(lower[at] for at in group)} have "
                f"{abridge(owners) or 'no name'} above them. Give each group of columns one name, "
                "and begin each with the same title."
            )
        for at in group:
            titles[at] = f"{owners[0]}{ABOVE}{lower[at]}"
    return titles, body


def _with_columns(
    path: Path,
    titles: list[str],
    above: list[list[str]],
    body: Rows,
    header: list[str],
    meant: Mapping[str, str],
) -> TableLayout:
    """A row with only a heading in it is no result, but may give the dimension of the rows below."""
    caption = " ".join(cell for cells in above for cell in cells if cell)
    layout, dim, dims = TableLayout(path, [], [], caption), names.dim_in(caption), []
    rows: list[list[str]] = []
    for line, cells in body:
        if cells == header or (cells[0].startswith(("#", "```")) and not any(cells[1:])):
            continue  # files joined end to end repeat their header
        filled = [cell for cell in cells if cell]
        is_heading = len(filled) == 1 and len(titles) > 1 and not is_function(filled[0])
        if is_heading and (names.dim_in(filled[0]) or (" " in filled[0] and len(titles) > 2)):
            dim = names.dim_in(filled[0]) or dim
            layout.passed_over += [] if names.dim_in(filled[0]) else [filled[0][:40]]
            continue
        if any(cells[len(titles) :]):
            raise StudyError(
                f"{path}, line {line}: {len(cells)} cells under a header of {len(titles)} "
                f"({abridge(cells, 12)}). With decimal commas, separate the cells by semicolons."
            )
        if rows and not cells[0] and filled and all(cell[0] in "(\u00b1" for cell in filled):  # deviations
            pairs = itertools.zip_longest(rows[-1], cells[: len(titles)], fillvalue="")
            rows[-1] = [f"{upper} {lower}".strip() for upper, lower in pairs]
            continue
        layout.lines.append(line)
        dims.append(str(dim or ""))
        rows.append(cells[: len(titles)] + [""] * (len(titles) - len(cells)))
    for title, own in zip(titles, zip(*rows, strict=True), strict=False):
        chosen = meant.get(squashed(title))
        layout.chosen |= {squashed(title)} & meant.keys()
        if any(own) or meaning(title).role in ("function", *_RESULTS):
            layout.columns.append(TableColumn(title, list(own), meaning(chosen or title), chosen is not None))
    if any(dims) and not layout.first("dim"):
        layout.columns.insert(0, TableColumn("", dims, Meaning("dim"), origin="a heading"))
    return layout


def _holds_statistics(column: TableColumn) -> bool:
    if column.role == "algorithm" or any(map(str.isdecimal, column.cells)) or len(set(column.cells)) > 30:
        return False
    roles = [meaning(cell).role for cell in column.cells if cell and not meaning(cell).owner]
    return (
        "mean" in roles
        and 2 * sum(map(bool, roles)) > sum(map(bool, column.cells))
        and not any(re.fullmatch(r"\D*\d+", cell) and meaning(cell).role == "" for cell in column.cells)
    )


def _name_untitled(layout: TableLayout, is_named: bool) -> None:
    """Gives roles to the columns whose titles do not settle them."""
    function = layout.first("function")
    for column in layout.columns:  # beside a column of functions, `fun` is SciPy's name for the value
        if column.role == "function" and column is not function and not column.is_chosen:
            key = squashed(column.title)
            column.meaning = {"fun": Meaning("value"), "f": Meaning()}.get(key, Meaning("ignore"))
            if key == "benchmark" and all(map(names.contest_in, set(column.cells))):
                column.meaning = Meaning("suite")
    in_titles = sum(is_function(one.meaning.owner or one.title) for one in layout.columns) > 1
    in_titles = in_titles and not layout.first(*_RESULTS, "mean", "best")
    in_titles = in_titles and not (function and layout.first("algorithm"))
    has_owners = any(one.meaning.owner or _holds_statistics(one) for one in layout.columns)
    if function and in_titles and not function.is_chosen and not any(map(is_function, function.cells)):
        function.meaning, function = Meaning(), None  # the title stands for the row of titles
    for column in layout.columns[:3]:
        labels = {cell for cell in column.cells if cell and not _is_footer(cell)}
        if column.meaning.role not in ("", "ignore") or column.is_chosen or is_function(column.title):
            continue
        if not labels or _holds_statistics(column):
            continue
        is_first = column is layout.columns[0] and has_owners and not is_named
        if function is None and not in_titles and (is_first or any(map(is_function, labels))):
            column.meaning, function = Meaning("function"), column
        elif all(re.fullmatch(r"(?:run|trial)[ _#]*\d+", cell, re.IGNORECASE) for cell in labels):
            column.meaning = Meaning("trial") if not layout.first("trial") else column.meaning
        elif not column.title and all(map(str.isdecimal, labels)) and len(labels) > len(column.cells) / 2:
            column.meaning = Meaning("ignore")  # the index that pandas writes
        elif (
            (in_titles or (is_named and layout.first("mean")))
            and not layout.first("algorithm")
            and not any(map(_NUMERIC.match, labels))
        ):
            column.meaning = Meaning("algorithm")
    for column in layout.columns:
        if not column.meaning.role and all(re.fullmatch(r"[\W_]*", cell) for cell in column.cells):
            column.meaning = Meaning("ignore")  # a paper's own verdicts, such as + and =


def _is_footer(label: str) -> bool:
    own = meaning(label)
    return bool(_FOOTER.fullmatch(label)) or (own.role in FIGURES and not own.owner and not own.measure)


def _drop_footers(layout: TableLayout) -> None:
    """Rows such as "Mean rank" below the functions, or "Std" below the runs."""
    function, dropped = layout.first("function"), set()
    for column in layout.columns:
        labels = set(column.cells) - {""}
        is_index = column.role == "ignore" and column is layout.columns[0]
        if not (is_index or column.role in ("function", "trial", "seed", "algorithm")):
            continue
        footers = set(filter(_is_footer, labels))
        if column.role == "algorithm":
            footers = {
                label
                for label in footers
                if _FOOTER.fullmatch(label) or (len(label) > 2 and meaning(label).role in ("mean", "std"))
            }
        if column is function and sum(names.function_number(label) is not None for label in labels) > 1:
            footers |= {
                label for label in labels if _FOOTER_WORD.search(label) and not re.search(r"\d", label)
            }
        if column.role == "trial":
            footers |= {label for label in labels if meaning(label).role in FIGURES}
        if footers == labels or (_holds_statistics(column) and column is not function):
            continue
        last = ""
        for at, cell in enumerate(column.cells):
            last = cell or (last if column is function else "")
            if last in footers:
                dropped.add(at)
                layout.passed_over.append(last)
    if dropped:
        layout.keep([at for at in range(len(layout.lines)) if at not in dropped])


def _statistics_to_titles(layout: TableLayout) -> None:
    """Joins the rows of Mean, Std and so on of one function into a single row."""
    which = next((one for one in layout.columns if one.role != "function" and _holds_statistics(one)), None)
    if which is None:
        return
    place = layout.columns.index(which)
    left, right = layout.columns[:place], layout.columns[place + 1 :]
    spellings: dict[object, str] = {}  # "Mean" and "AVG" are one statistic
    which.cells = [
        spellings.setdefault(
            kind[:2] if (kind := meaning(cell)).role in FIGURES and not kind.owner else cell, cell
        )
        for cell in which.cells
    ]
    deviations = [at for at, cell in enumerate(which.cells) if at and meaning(cell).role == "std"]

    def holds_results(one: TableColumn) -> bool:
        """Left of the statistics, a column may also describe the function, as its minimum does."""
        differs = any(one.cells[at] and one.cells[at - 1] not in ("", one.cells[at]) for at in deviations)
        return (
            one.role not in _KEYS
            and one.has_numbers
            and (one in right or (differs and one.role in ("", "ignore")))
        )

    data = list(filter(holds_results, left + right))
    keys = [one for one in left if one.role != "ignore" and one not in data]
    keys += [one for one in right if one.role in _KEYS]
    # A page names the function once, beside any row of its block.
    blocks: list[tuple[list[str], dict[str, int]]] = []
    for at, statistic in enumerate(which.cells):
        own = [one.cells[at] for one in keys]
        is_other = not blocks or any(a and b and a != b for a, b in zip(own, blocks[-1][0], strict=True))
        if is_other or statistic in blocks[-1][1]:
            blocks.append((own, {}))
        blocks[-1][0][:] = [new or old for new, old in zip(own, blocks[-1][0], strict=True)]
        blocks[-1][1][statistic] = at
    joined: list[tuple[list[str], dict[str, int]]] = []
    for labels, rows in blocks:
        labels = [new or old for new, old in zip(labels, joined[-1][0] if joined else labels, strict=True)]
        same = next((own for other, own in joined if other == labels and not own.keys() & rows.keys()), None)
        if same is not None:
            same |= rows
        elif any(meaning(label).role in FIGURES for label in rows):
            joined.append((labels, rows))
    statistics = [label for label in dict.fromkeys(which.cells) if meaning(label).role in OF_SUMMARY]
    layout.passed_over += [label or "(no label)" for label in which.cells if label not in statistics]
    layout.lines = [layout.lines[min(rows.values())] for _, rows in joined]
    for at, key in enumerate(keys):
        key.cells = [labels[at] for labels, _ in joined]
    layout.columns = keys + [
        TableColumn(one.title, [""] * len(joined), one.meaning if one.role == "ignore" else Meaning())
        for one in left + right
        if one not in keys + data
    ]
    for column, label in itertools.product(data, statistics):
        cells = [column.cells[rows[label]] if label in rows else "" for _, rows in joined]
        kind = meaning(label)
        if column.role in _RESULTS:
            kind = kind._replace(measure=kind.measure or column.role.replace("value", ""))
        elif column.role in ("ignore", "time") and (column.is_chosen or len(squashed(column.title)) > 2):
            kind, label = Meaning("ignore"), column.title
        elif not column.title:
            kind, label = Meaning(), ""
        else:
            kind = kind._replace(owner=column.title)
        layout.columns.append(
            TableColumn(f"{kind.owner}{ABOVE}{label}".lstrip(ABOVE), cells, kind, column.is_chosen)
        )
    layout.steps.append(f"rows of {abridge(statistics, 8)} for each")


def _titles_to_column(layout: TableLayout) -> None:
    """Stacks the columns of several runs, algorithms, functions or dimensions below each other."""
    columns, has = layout.columns, layout.first
    if any(one.role in _RESULTS and one.has_numbers for one in columns):
        return
    runs = run_numbers(["" if one.is_chosen else one.title for one in columns])
    if runs:
        layout.is_padded = True
        order = sorted(runs, key=runs.__getitem__)
        for column in columns:  # these were worked out from the runs
            column.meaning = Meaning("ignore") if column.role in FIGURES else column.meaning
        return _stack(layout, "trial", {str(runs[at]): {"error": columns[at]} for at in order})
    if has("mean"):
        return None
    groups: dict[str, dict[str, TableColumn]] = {}
    for column in columns:
        filled = [cell for cell in column.cells if re.search(r"\d", cell)]
        is_free = column.role in ("", "ignore") and not column.is_chosen and ABOVE not in column.title
        if is_free and filled and column.meaning.role != "mean" and all(map(PAIR.fullmatch, filled)):
            column.meaning = Meaning("mean", owner=column.title)
        owner, role = column.meaning.owner, column.meaning.role
        if (
            owner
            and role in OF_SUMMARY
            and groups.setdefault(owner, {}).setdefault(role, column) is not column
        ):
            raise StudyError(f"{layout.path} has more than one column that means {owner} {role}. Keep one.")
    groups = {owner: own for owner, own in groups.items() if own.keys() & {"mean", "success_rate"}}
    if not groups and not has("best"):
        bare = [one for one in columns if one.title and not one.is_chosen and one.role in ("", "ignore")]
        bare = [one for one in bare if one.has_numbers and (not one.role or len(squashed(one.title)) < 3)]
        titles = {one.title for one in columns}
        bare = [
            one for one in bare if one.meaning.owner not in titles - {""}
        ]  # such as "DE time" beside "DE"
        functions = [one for one in bare if is_function(one.title)]
        if functions and not has("function"):
            groups = {one.title: {"error": one} for one in functions}
        elif len(bare) > 1 and has("trial", "seed") and not has("algorithm"):
            groups = {one.title: {"error": one} for one in bare}
            layout.doubts.append(
                "it has no column `error`, so each other column is read as an algorithm's errors."
            )
        layout.is_padded = bool(groups)
    if not groups:
        return None
    if all(names.dim_in(owner, whole=True) for owner in groups) and not has("dim"):
        role = "dim"
    elif not has("function") and (has("algorithm") or all(map(is_function, groups))):
        role = "function"
    elif has("algorithm"):
        return None
    else:
        role = "algorithm"
    return _stack(layout, role, groups)


def _stack(layout: TableLayout, role: str, groups: dict[str, dict[str, TableColumn]]) -> None:
    moved = {one: one.title for own in groups.values() for one in own.values()}
    size, kept = len(layout.lines), [one for one in layout.columns if one not in moved]
    if twice := {one.title for one in kept} & set(moved.values()):
        raise StudyError(f"{layout.path} has more than one column {twice.pop()!r}. Keep one.")
    for column in kept:
        column.cells = column.cells * len(groups)
    owners = [owner for owner in groups for _ in range(size)]
    kept.append(TableColumn("", owners, Meaning(role), True, "the titles"))
    for kind in dict.fromkeys(kind for own in groups.values() for kind in own):
        cells = [
            cell for own in groups.values() for cell in (own[kind].cells if kind in own else [""] * size)
        ]
        sample = next(own[kind] for own in groups.values() if kind in own)
        own_meaning = Meaning(kind, "" if kind == "error" else sample.meaning.measure)
        title = (
            "" if sample.title == sample.meaning.owner else sample.title.replace(sample.meaning.owner, "", 1)
        )
        title = "" if kind == "error" else title.strip(f"{ABOVE} _-:/()")
        kept.append(TableColumn(title, cells, own_meaning, sample.is_chosen, "" if title else "the cells"))
    layout.lines, layout.columns = layout.lines * len(groups), kept
    layout.steps.append(f"columns for each {'run' if role == 'trial' else role} ({abridge(groups, 4)})")
