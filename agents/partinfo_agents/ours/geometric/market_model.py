"""A guess at the whole market, which values any mask by simulation."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from partinfo_agents.ours.geometric.item_model import ItemModel
from partinfo_agents.ours.geometric.purchases import Purchases
from partinfo_agents.ours.models.hyperplane_posterior import HyperplanePosterior
from partinfo_agents.ours.models.value_prior import ValuePrior, sampled_means
from partinfo_agents.paper.separator import signed_units
from partinfo_gym import SimHash
from partinfo_gym.arrays import Floats, Indices, look_up
from partinfo_gym.markets.population import MIN_BATCHES

_MOST_NUMBERS = 2**24


class NoHyperplanes(ValueError):
    """The bits are not sides of hyperplanes, as under noise or when they describe a person."""


class MarketModel:
    """Hyperplanes with intercepts, and the distribution of items, as `Purchases` writes them."""

    POINTS_A_ROUND = 16
    FEWEST_POINTS = 2**14

    def __init__(self, dim: int, bits: int) -> None:
        self._dim = dim
        self._bits = bits
        self._labelled = 0
        self._hyperplanes = [HyperplanePosterior(dim + 1) for _ in range(bits)]
        self._items = ItemModel(dim)
        self._prior = ValuePrior.initial(bits)
        self._cells: Indices = np.empty(0, dtype=np.int64)
        self._means: Floats = np.empty(0)

    def means(self, masks: Indices) -> Floats:
        """A cell that no simulated item fell in leans on a regression on the bits."""
        return look_up(self._cells, self._means, masks, self._prior.for_masks(masks)[0])

    def refit(
        self, bought: Purchases, seen: Indices, offers: Floats, rng: np.random.Generator
    ) -> None:
        """`seen` is every mask so far, in order, and `offers` says how often each was."""
        self._learn_hyperplanes(bought.items[self._labelled :], bought.masks[self._labelled :])
        self._labelled = len(bought.masks)
        self._learn_items(bought, seen, offers, rng)
        cells = []
        values = []
        for items, masks in self._simulate(self.POINTS_A_ROUND * offers.sum(), rng):
            cells.append(masks)
            values.append(bought.value(items))
        self._learn_means(np.concatenate(cells), np.concatenate(values))

    def _learn_means(self, cells: Indices, values: Floats) -> None:
        self._prior, self._cells, self._means = sampled_means(self._prior, cells, values)

    def _evidence(self, purchases: int) -> float:
        """How many independent items the purchases count for."""
        return purchases

    def _learn_hyperplanes(self, items: Floats, masks: Indices) -> None:
        labelled = signed_units(items, masks, np.zeros(self._dim + 1), self._bits)
        for hyperplane, signed in zip(self._hyperplanes, labelled, strict=True):
            try:
                with np.errstate(all="ignore"):
                    hyperplane.add(signed)
            except np.linalg.LinAlgError:
                raise NoHyperplanes from None
            on_the_right_side = np.count_nonzero(signed @ hyperplane.mean > 0)
            if on_the_right_side < 0.97 * len(signed) - 2:
                raise NoHyperplanes

    def _learn_items(
        self, bought: Purchases, seen: Indices, offers: Floats, rng: np.random.Generator
    ) -> None:
        """Purchases favour valuable masks, so simulated items make up each mask's true share."""
        count = len(bought.masks)
        shares = np.bincount(np.searchsorted(seen, bought.masks), minlength=len(seen)) / count
        batches = list(self._simulate(min(2 * offers.sum(), 2**16), rng))
        simulated = np.concatenate([items for items, _ in batches])
        cells = np.concatenate([masks for _, masks in batches])
        distinct, cell_of, sizes = np.unique(cells, return_inverse=True, return_counts=True)
        missing_shares = look_up(seen, offers / offers.sum() - shares, distinct, 0.0)
        weights = (missing_shares / sizes)[cell_of]
        weights = np.append(np.full(count, 1 / count), weights - weights.mean())
        self._items.fit(np.vstack([bought.items, simulated])[:, 1:], weights, self._evidence(count))

    def _simulate(
        self, wanted: float, rng: np.random.Generator
    ) -> Iterator[tuple[Floats, Indices]]:
        """Items and their masks, under several draws of the hyperplanes."""
        wanted = min(max(wanted, self.FEWEST_POINTS), _MOST_NUMBERS / self._dim)
        count = 2 ** math.floor(math.log2(wanted))
        draws = np.stack([one.sample(rng, MIN_BATCHES) for one in self._hyperplanes], axis=1)
        batches = self._items.batches(count, count // MIN_BATCHES, rng)
        for items, mask in zip(batches, itertools.cycle(map(SimHash, draws))):
            yield items, mask(items)
