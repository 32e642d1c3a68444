"""Run the installed SciPy's tests of `differential_evolution`, with jaxode's function in its place.

    python experiments/speed/scipy_suite.py [PYTEST OPTIONS]

A test is picked if it calls the public function and names nothing private of SciPy's solver. It runs as it
is, with its own seeds and tolerances. Those that SciPy marks `xslow`, and so skips by default, are left out.
"""

import inspect
import re
import sys
import tempfile
from pathlib import Path

import pytest
from scipy.optimize.tests import test__differential_evolution as suite

import jaxode.scipy

PUBLIC = re.compile(r"(?<!\w)differential_evolution\(")
PRIVATE = re.compile(r"DifferentialEvolutionSolver|dummy_solver|_ConstraintWrapper")


class Substitution:
    """A pytest plugin that picks the tests, swaps the function, and counts."""

    def __init__(self) -> None:
        self.picked: list[str] = []
        self.passed: list[str] = []

    @pytest.hookimpl(trylast=True)
    def pytest_collection_modifyitems(self, items: list[pytest.Function]) -> None:
        def is_picked(item: pytest.Function) -> bool:
            source = inspect.getsource(item.function)
            return bool(PUBLIC.search(source)) and not (
                PRIVATE.search(source) or item.get_closest_marker("xslow")
            )

        items[:] = filter(is_picked, items)
        for item in items:
            item.module.differential_evolution = jaxode.scipy.differential_evolution
        self.picked = [item.name for item in items]

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.when == "call" and report.passed:
            self.passed.append(report.nodeid.rpartition("::")[2])


def main(options: list[str]) -> None:
    plugin = Substitution()
    with tempfile.TemporaryDirectory() as folder:
        # Neither our settings nor SciPy's own conftest, which wants its development tools, are read.
        settings = Path(folder, "pytest.ini")
        settings.write_text("[pytest]\nfilterwarnings = ignore::pytest.PytestUnknownMarkWarning\n")
        fixed = ["-q", "-c", str(settings), "--noconftest", "-p", "no:cacheprovider", "--assert=plain"]
        pytest.main([suite.__file__, *fixed, *options], plugins=[plugin])
    print("Failed:", *(sorted(set(plugin.picked) - set(plugin.passed)) or ["none"]))
    print(f"{len(plugin.passed)} of {len(plugin.picked)} passed")


if __name__ == "__main__":
    main(sys.argv[1:])
