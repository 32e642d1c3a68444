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
from jaxode.study._execution.publish import merge
from jaxode.study._execution.runner import run
from jaxode.study._formats.compare import compare
from jaxode.study._formats.export import export
from jaxode.study._formats.starting import init
from jaxode.study._report.results import Results, load

__all__ = [
    "Audit",
    "Results",
    "Study",
    "StudyError",
    "StudyWarning",
    "audit",
    "compare",
    "export",
    "init",
    "load",
    "merge",
    "run",
    "shipped",
]
