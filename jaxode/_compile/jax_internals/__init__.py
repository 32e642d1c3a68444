"""The only code that uses JAX's private names or depends on its version. Look here when JAX is upgraded.

- `workarounds` mends what would otherwise give a wrong result or an error.
- `lowering` guards against a deadlock, and puts the operations of `fast_operations` in the place of JAX's.
- `options` and `one_kernel` tell XLA how to compile a loop of small steps on a CPU.
"""

import os

import jax
import jaxlib


def tricks_allowed() -> bool:
    """False with JAXODE_CPU_TRICKS=off, which turns off every speed-up in this package."""
    return os.environ.get("JAXODE_CPU_TRICKS", "").lower() not in ("0", "off", "false", "no")


def versions() -> tuple[str, str]:
    """The versions of jax and jaxlib."""
    return jax.__version__, jaxlib.__version__
