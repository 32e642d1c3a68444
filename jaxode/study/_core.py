"""The one door through which studies reach the private modules of the core."""

from jaxode import _steps as steps
from jaxode._api.check_device import check_device
from jaxode._compile import disk
from jaxode._compile.compiler import Program, compiled
from jaxode._compile.context import carried, enable_x64, inherited_settings, run_context, with_settings
from jaxode._compile.identity import Identity, tracer_version
from jaxode._compile.tracing import afresh
from jaxode._compile.untraced import closure_values, fingerprint, is_library_file
from jaxode._engine.state import Status, Traced
from jaxode._problem.compiled import CompiledProblem, is_built_in
from jaxode._problem.estimate import check_run, core_count, resolve_dtype, run_devices, total_memory
from jaxode._problem.host import HostProblem
from jaxode._random import from_words as key_from_words
from jaxode._runners.grouped import suits_groups
from jaxode._runners.schedule import jax_context
from jaxode._runners.stepper import code_identity, has_users_code, quantity_names
from jaxode._runners.vmapped import VmappedSchedule
from jaxode._util.display import paper_spelling, quartiles

__all__ = [
    "CompiledProblem",
    "HostProblem",
    "Identity",
    "Program",
    "Status",
    "Traced",
    "VmappedSchedule",
    "afresh",
    "carried",
    "check_device",
    "check_run",
    "closure_values",
    "code_identity",
    "compiled",
    "core_count",
    "disk",
    "enable_x64",
    "fingerprint",
    "has_users_code",
    "inherited_settings",
    "is_built_in",
    "is_library_file",
    "jax_context",
    "key_from_words",
    "paper_spelling",
    "quantity_names",
    "quartiles",
    "resolve_dtype",
    "run_context",
    "run_devices",
    "steps",
    "suits_groups",
    "total_memory",
    "tracer_version",
    "with_settings",
]
