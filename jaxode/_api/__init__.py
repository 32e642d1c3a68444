"""The ways in: `minimize`, `Optimizer`, and the checks of an algorithm and of a device."""
