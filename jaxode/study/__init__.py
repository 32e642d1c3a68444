"""Studies: functions x dimensions x algorithms x settings, from one description to a paper's tables.

Example:
    >>> from jaxode import study
    >>> results = study.run({"functions": ["sphere"], "dims": 5, "algorithms": ["de", "ode"], "trials": 3})
    >>> len(results.trials)
    6
"""

from jaxode.study._audit.design import audit
from jaxode.study._audit.result import Audit
from jaxode.study._description.shipped import shipped
from jaxode.study._description.study import Study
from jaxode.study._errors import StudyError, StudyWarning
from jaxode.study._execution.runner import dry_run, merge, run
from jaxode.study._formats.compare import compare
from jaxode.study._formats.export import export
from jaxode.study._formats.starting import init
from jaxode.study._report.results import Results, load

# These serve the command line, and are no part of the public interface.
from jaxode.study._audit.design import dry_run_audit as dry_run_audit  # isort: skip
from jaxode.study._core import check_device as check_device  # isort: skip
from jaxode.study._report.listing import listing as listing  # isort: skip

__all__ = [
    "Audit",
    "Results",
    "Study",
    "StudyError",
    "StudyWarning",
    "audit",
    "compare",
    "dry_run",
    "export",
    "init",
    "load",
    "merge",
    "run",
    "shipped",
]
