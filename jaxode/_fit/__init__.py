"""Curve fitting. `fit` reads `inputs`, traces the `model`, runs `rounds` of `restart`, and gives a result."""
