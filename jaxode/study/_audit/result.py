"""An audit's outcome, as DataFrames, printed text and files."""

import os
import textwrap
from pathlib import Path

import pandas as pd

from jaxode.study._audit import wording
from jaxode.study._audit.ratios import Ratio
from jaxode.study._audit.verdicts import Design, Evidence
from jaxode.study._errors import plural
from jaxode.study._report import markup, prose, writing
from jaxode.study._report.results import Results
from jaxode.study._storage.files import write_file


class Audit:
    """What `audit` returns. Print it for the verdicts in words.

    Attributes:
        verdicts: a row per algorithm. `centre` and `axes` are "biased", "clear" or "inconclusive";
            `verdict` says whether its gain over the baseline is real. The ratios behind them follow.
        details: the same ratios for each function, with the median errors and the error at the centre.
        results: the audit's trials, as the results of a study.
    """

    def __init__(self, results: Results, design: Design) -> None:
        self.results = results
        self._evidence = evidence = Evidence(results._data, design)
        self.verdicts = pd.DataFrame(
            {"algorithm": name, "baseline": design.baselines[name], **evidence.words(name), **_flat(ratios)}
            for name, ratios in evidence.overall.items()
        )
        self.details = pd.DataFrame(
            {
                **row._asdict(),
                "algorithm": name,
                **evidence.errors(row, name),
                **_flat(evidence.by_row[row, name]),
            }
            for row in evidence.rows
            for name in design.baselines
        )

    def __repr__(self) -> str:
        return f"<{self.results.title}: {plural(len(self.verdicts), 'algorithm')}>"

    def __str__(self) -> str:
        evidence = self._evidence
        table = markup.to_text(wording.ratio_table(evidence))
        findings = [textwrap.fill(text, 100, subsequent_indent="  ") for text in wording.findings(evidence)]
        return "\n\n".join([self.results.title, table, *findings, *prose.cautions(evidence.data)])

    def report(self, out: str | os.PathLike[str]) -> list[Path]:
        """Writes audit.html, audit.csv (`verdicts`) and audit-details.csv into a folder."""
        evidence = self._evidence
        page = writing.write_page(
            Path(out, "audit.html"),
            self.results.title,
            f"{plural(len(evidence.rows), 'function')}, each as given, shifted and rotated",
            [wording.ratio_table(evidence), wording.error_table(evidence), wording.row_table(evidence)],
            findings=list(wording.findings(evidence)),
            cautions=prose.cautions(evidence.data),
            environments=evidence.data.environments,
        )
        frames = {"audit.csv": self.verdicts, "audit-details.csv": self.details}
        return [page, *(write_file(Path(out, name), markup.to_csv(frame)) for name, frame in frames.items())]


def _flat(ratios: dict[str, Ratio]) -> dict[str, float]:
    return {
        f"{name}{suffix}": value
        for name, ratio in ratios.items()
        for suffix, value in zip(("", "_low", "_high"), ratio, strict=True)
    }
