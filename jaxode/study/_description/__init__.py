"""Reads the description of a study, and checks it."""
