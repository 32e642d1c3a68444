"""From Python functions to compiled programs: tracing, identity, the caches, and JAX's per-thread settings.

A program is known by its trace. Whatever a user hands in is traced at every call, so no edit goes unseen.
"""
