"""The chance that a user's `Buyer` buys, whose `limit` may draw random numbers."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import TypeVar

from partinfo_gym.generators import Checkpoint, Generator, generators_among, global_generators

#: The estimate's standard error is then under 0.01.
DRAWS = 2500
Holder = TypeVar("Holder")


def mean_over_draws(holder: Holder, decide: Callable[[Holder], float]) -> float:
    """The mean of `decide(holder)`. Every generator is left as it was.

    One call is enough if it uses no generator. Otherwise a copy of `holder` decides many times.
    """
    checkpoint = Checkpoint(_generators_of(holder))
    try:
        first = decide(holder)
        if not checkpoint.any_was_used():
            return first
        try:
            twin = copy.deepcopy(holder)
        except Exception as error:  # copying runs the user's code
            raise ValueError(
                f"{type(holder).__name__} draws its limit at random and cannot be copied "
                f"({error}), so its chance of buying is unknown; override purchase_probability"
            ) from None
        return sum(decide(twin) for _ in range(DRAWS)) / DRAWS
    finally:
        checkpoint.restore()


def _generators_of(holder: object) -> list[Generator]:
    """The global ones, and those in its attributes, their attributes, its classes and modules."""
    namespaces = [vars(holder)]
    for part in vars(holder).values():
        namespaces.append(getattr(part, "__dict__", {}))
    for cls in type(holder).__mro__:
        namespaces.append(dict(vars(cls)))
        limit = vars(cls).get("limit")
        namespaces.append(getattr(limit, "__globals__", {}))
    things = [thing for namespace in namespaces for thing in namespace.values()]
    return [*global_generators().values(), *generators_among(things)]
