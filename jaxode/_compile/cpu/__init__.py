"""The CPU's speed-ups that lean on internals of XLA and JAX. One switch turns them all off."""

import os


def tricks_allowed() -> bool:
    """False with JAXODE_CPU_TRICKS=off, and then programs are compiled as plain `jax.jit` would."""
    return os.environ.get("JAXODE_CPU_TRICKS", "").lower() not in ("0", "off", "false", "no")
