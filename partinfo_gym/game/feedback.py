"""Feedback rules: what the buyer learns of a round, and when."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Protocol, TypeAlias

import numpy as np

from partinfo_gym.arrays import Array, Floats, Numeric, Truth, Whole
from partinfo_gym.markets.market import Market
from partinfo_gym.saving import State

#: The `info` that `step` returns.
Info: TypeAlias = dict[str, Array]
#: A list if each sub-env has its own.
Markets: TypeAlias = Market | list[Market]


class Lot(Protocol):
    """The item that is up for sale, or one for each sub-env. It shows only through `reveal`."""

    @property
    def market(self) -> Markets: ...

    @property
    def rounds_played(self) -> Whole: ...

    @property
    def mask(self) -> Whole: ...

    @property
    def price(self) -> Numeric:
        """The posted price, or in an auction the top rival bid."""

    def reveal(self, bought: Truth) -> tuple[Floats, Numeric]:
        """The item and its value where it was bought, and zeros elsewhere."""


class Feedback:
    """The paper's rule: a purchase shows the item and its value at once.

    A rule serves episodes side by side in an array of this `shape`, which is () for a single one.
    """

    def __init__(self, dim: int, shape: tuple[int, ...]) -> None:
        self._dim = dim
        self._shape = shape

    def restart(self, seeds: Mapping[int, int]) -> None:
        """These episodes begin. Each has a seed for any random numbers of the rule's own."""

    def initial_info(self) -> Info:
        """The `info` before the first round."""
        return {
            "x": np.zeros((*self._shape, self._dim)),
            "value": np.zeros(self._shape),
            "purchased": np.zeros(self._shape, dtype=bool),
        }

    def tell(
        self, lot: Lot, bought: Truth, paid: Numeric, x: Floats, value: Numeric
    ) -> tuple[Numeric, Info]:
        """A round's reward and `info`. `x` and `value` are zero unless the item was bought."""
        return value - paid, {"x": x, "value": np.asarray(value), "purchased": np.asarray(bought)}

    def save(self) -> State:
        """What it remembers, as plain data. It is pickled with the env."""
        return {}

    def restore(self, state: State) -> None:
        """Take up what `save` gave."""
