"""What `"auto"` runs under constraints. experiments/constrained judges it."""

from typing import ClassVar

from jaxode.algorithms._base import Algorithm
from jaxode.algorithms._success_history import JSO

MOST_DIMENSIONS_FOR_SQP = 100
"""A step of SQP takes time like D cubed."""


class JSOWithSQP(JSO):
    """jSO, with local searches by sequential quadratic programming between its generations."""

    name: ClassVar[str] = "jso-sqp"
    searches_locally: ClassVar[bool] = True
    allows_groups: ClassVar[bool] = False


def as_it_began(fitted: Algorithm, stored_name: str | None) -> Algorithm:
    """`"auto"` was once plain jSO under constraints, and a run that was stored then goes on as such."""
    return JSO(**vars(fitted)) if type(fitted) is JSOWithSQP and stored_name == JSO.name else fitted
