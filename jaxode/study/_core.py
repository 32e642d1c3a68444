"""The one door through which studies reach the private modules of the core."""

# ruff: noqa: F401
from jaxode._api.check_device import check_device
from jaxode._api.run import Run, execute, plan_call, prepare, sort_arguments
from jaxode._compile import disk
from jaxode._compile.compiler import Program, compiled
from jaxode._compile.context import carried, enable_x64, inherited_settings, run_context, with_settings
from jaxode._compile.identity import Identity, identity_of, tracer_version
from jaxode._compile.tracing import afresh
from jaxode._compile.untraced import closure_values, fingerprint, is_library_file
from jaxode._engine.state import Quantities
from jaxode._problem.objective import TracedObjective, is_built_in
from jaxode._problem.problem import Problem
from jaxode._problem.search import check_budget
from jaxode._problem.variables import Choice, Integer, Log, index_of, is_numeric
from jaxode._runners import costs
from jaxode._runners.device import DeviceRunner
from jaxode._runners.memory import check_memory
from jaxode._runners.plan import estimate_seconds, suits_groups
from jaxode._runners.stepper import code_identity, plain_trial, steps_alike_in_groups
from jaxode.algorithms._traits import has_users_code
