"""Feedback rules: what the buyer learns of a round, and when."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np


class OnOffer(Protocol):
    """The offer that is on the table. The item leaves it only through `reveal`."""

    market: Any
    rounds_played: Any
    mask: Any
    price: Any

    def reveal(self, bought: Any) -> tuple[Any, Any]:
        """The item and its value where it was bought, and zeros elsewhere."""


class Feedback:
    """The paper's rule: a purchase shows the item and its value at once.

    A rule serves episodes side by side in an array of this `shape`, which is () for a single one.
    Its attributes are pickled with the env, so they must be plain data.
    """

    def __init__(self, dim: int, shape: tuple[int, ...]) -> None:
        self.dim, self.shape = dim, shape

    def restart(self, indices: Any, seeds: Sequence[int]) -> None:
        """These episodes begin. Each has a seed for any random numbers of the rule's own."""

    def nothing(self) -> dict[str, Any]:
        """The `info` before the first round."""
        x, value = np.zeros((*self.shape, self.dim)), np.zeros(self.shape)
        return {"x": x, "value": value, "purchased": np.zeros(self.shape, dtype=bool)}

    def tell(
        self, offer: OnOffer, bought: Any, paid: Any, x: Any, value: Any
    ) -> tuple[Any, dict[str, Any]]:
        """A round's reward and `info`. `x` and `value` are zero unless the item was bought."""
        return value - paid, {"x": x, "value": np.asarray(value), "purchased": np.asarray(bought)}
