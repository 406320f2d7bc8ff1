"""Rival bidders who, unlike a seller, may see the item."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import Floats

#: `rivals(x, values, bids, rng)` gives a batch's top rival bids. `bids` are those of `prices=`.
#: It must treat each row alike, whatever the batch or the time.
Rivals: TypeAlias = Callable[[Floats, Floats, Floats, np.random.Generator], Floats]


@dataclass(frozen=True)
class Informed:
    """In a `share` of the rounds, the top bid is the buyer's value times U(low, high)."""

    share: float = 0.5
    low: float = 0.7
    high: float = 1.3

    def __post_init__(self) -> None:
        checks.number("rivals share", self.share, 0, 1)
        low = checks.number("rivals low", self.low, 0, 100)
        checks.number("rivals high", self.high, low, 100)

    def __call__(self, x: Floats, values: Floats, bids: Floats, rng: np.random.Generator) -> Floats:
        recognised = rng.random(len(bids)) < self.share
        return np.where(recognised, values * rng.uniform(self.low, self.high, len(bids)), bids)


RIVALS: dict[str, Callable[..., Rivals]] = {"informed": Informed}


def make_rivals(form: object) -> Rivals | None:
    if form is None or callable(form):
        return form
    return checks.build("rivals", form, RIVALS)


def top_bids(
    rivals: Rivals, x: Floats, values: Floats, bids: Floats, rng: np.random.Generator
) -> Floats:
    """Checked, and rounded as prices are. They may lie above H, where they cannot be beaten."""
    answer = np.asarray(rivals(x, values.copy(), bids, rng))
    if answer.shape != values.shape or answer.dtype.kind not in "biuf":
        raise ValueError(
            f"rivals must return numbers of shape {values.shape}, got {answer.dtype} of shape "
            f"{answer.shape}"
        )
    allowed = (answer >= 0) & (answer <= 1e30)
    if not allowed.all():
        raise ValueError(f"rivals returned {answer[~allowed][0]}; a bid must be from 0 to 1e30")
    return answer.astype(np.float32).astype(np.float64)
