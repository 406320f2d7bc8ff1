"""Learn the SimHash's hyperplanes while buying, with no exploration phase.

This agent is ours, not the paper's, and it has no proof.
"""

from __future__ import annotations

import itertools
import math

import numpy as np

from partinfo_agents.base import Agent
from partinfo_agents.ours.models.hyperplane_posterior import HyperplanePosterior
from partinfo_agents.ours.models.value_prior import ValuePrior, sampled_means
from partinfo_agents.paper.separator import signed_units
from partinfo_gym import SimHash, checks
from partinfo_gym.arrays import Floats, Indices, stream
from partinfo_gym.game.setting import Setting
from partinfo_gym.markets.population import MIN_BATCHES, Population

_REFIT_GROWTH = 1.3
_MAX_SAMPLES = 2**22


class AdaptiveSimHash(Agent):
    """Knows the population and the point that the hyperplanes pass through."""

    def __init__(
        self,
        setting: Setting,
        population: Population,
        centre: Floats,
        seed: int | None = None,
        optimism: float = 1.0,
    ) -> None:
        super().__init__(setting, seed)
        assert setting.bits is not None
        self._optimism = checks.number("optimism", optimism, 0, 100)
        self._population = population
        self._centre = centre
        self._bits = setting.bits
        self._hyperplanes = [HyperplanePosterior(population.dim) for _ in range(setting.bits)]
        self._prior = ValuePrior.initial(setting.bits)
        self._items: list[Floats] = []
        self._masks: list[int] = []
        self._rounds = 0
        self._purchases = 0
        self._refit_at_purchase = 1.0
        self._refit_at_round = 1
        self._cell_values: dict[int, float] = {}
        self._bonus = setting.max_value

    def purchase_probability(self, mask: int, price: float) -> float:
        if not self._purchases:
            return 1.0
        value = self._cell_values.get(mask)
        if value is None:  # no sample point fell in this cell
            value = self.setting.max_value * self._prior.for_masks(np.array([mask]))[0].item()
        return float(value + self._bonus >= price)

    def observe(self, mask: int, price: float, bought: bool, value: float, x: Floats) -> None:
        self._rounds += 1
        if bought:
            self._purchases += 1
            self._items.append(np.array(x, dtype=np.float64))
            self._masks.append(mask)
        if self._purchases >= self._refit_at_purchase or self._rounds >= self._refit_at_round:
            self._refit_at_purchase = max(self._purchases * _REFIT_GROWTH, self._purchases + 1)
            self._refit_at_round = 2 * self._rounds
            self._refit_hyperplanes()
            self._value_cells()

    def _refit_hyperplanes(self) -> None:
        if not self._items:
            return
        labelled = signed_units(self._items, self._masks, self._centre, self._bits)
        for hyperplane, signed in zip(self._hyperplanes, labelled, strict=True):
            hyperplane.add_unless_contradicted(signed)
        self._items = []
        self._masks = []

    def _value_cells(self) -> None:
        """Average each cell's value over draws of the hyperplanes, on a sample that grows."""
        rng = stream("cell values", self._sampling_seed, self._rounds)
        draws = np.stack([one.sample(rng, MIN_BATCHES) for one in self._hyperplanes], axis=1)
        guesses = itertools.cycle(SimHash(directions, self._centre) for directions in draws)
        wanted = min(max(16 * self._rounds, 2**13), _MAX_SAMPLES)
        count = 2 ** math.floor(math.log2(wanted))
        masks = []
        values = []
        for x, batch_values in self._population.batches(count, rng):
            guessed_mask = next(guesses)
            masks.append(guessed_mask(x))
            values.append(batch_values / self.setting.max_value)
        self._estimate(np.concatenate(masks), np.concatenate(values))

    def _estimate(self, masks: Indices, values: Floats) -> None:
        max_value = self.setting.max_value
        self._prior, cells, means = sampled_means(self._prior, masks, values)
        self._cell_values = dict(zip(cells.tolist(), (max_value * means).tolist(), strict=True))
        # A hyperplane's error falls as dim / purchases. The logarithm ends any lock-out.
        starvation = math.log1p(self._rounds / (self._purchases + 1))
        error = self._population.dim / (self._purchases + self._population.dim)
        self._bonus = self._optimism * max_value * float(values.std()) * error * starvation
