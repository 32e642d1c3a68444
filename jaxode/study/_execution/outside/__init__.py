"""Running an outside optimiser, with its evaluations counted by jaxode."""
