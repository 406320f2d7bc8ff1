"""Algorithm 1, Explore-then-Commit, and Algorithm 3, its doubling form. See docs/paper.md."""

from __future__ import annotations

import math

import numpy as np

from partinfo_agents.base import Agent
from partinfo_agents.paper.separator import signed_units, widest_separator
from partinfo_gym import SimHash, checks
from partinfo_gym.arrays import Floats
from partinfo_gym.game.setting import Setting
from partinfo_gym.markets.oracle import CellMeans
from partinfo_gym.markets.population import Population, SamplingPlan


class ExploreThenCommit(Agent):
    """Knows the population, the horizon and the point that the hyperplanes pass through."""

    def __init__(
        self,
        setting: Setting,
        population: Population,
        centre: Floats,
        horizon: int,
        seed: int | None = None,
        delta: float = 0.05,
    ) -> None:
        super().__init__(setting, seed)
        delta = checks.number("delta", delta, 0, 1, exclusive=True)
        assert setting.bits is not None
        self._population = population
        self._centre = centre
        self._horizon = horizon
        bits = setting.bits
        self._bits = bits
        # Line 2: t′ = √(4·T·d·ℓ·ln(ℓ/δ)), rounded up and capped at T.
        length = math.sqrt(4 * horizon * population.dim * bits * math.log(bits / delta))
        self.exploration_rounds = min(math.ceil(length), horizon)
        self.learned_mask: SimHash | None = None
        self._rounds = 0
        self._items: list[Floats] = []
        self._masks: list[int] = []
        self._cells: CellMeans | None = None

    def purchase_probability(self, mask: int, price: float) -> float:
        if self._rounds < self.exploration_rounds:
            return 1.0  # line 5: buy everything
        if self._cells is None:
            self._cells = self._commit()
        return float(self._cells.mean(mask) >= price)  # lines 10 and 11

    def observe(self, mask: int, price: float, bought: bool, value: float, x: Floats) -> None:
        if bought and self._rounds < self.exploration_rounds:
            self._items.append(np.array(x, dtype=np.float64))
            self._masks.append(mask)
        self._rounds += 1

    def _commit(self) -> CellMeans:
        """Line 7, one LP a bit; then line 10's estimates, from the agent's own sample."""
        labelled = signed_units(self._items, self._masks, self._centre, self._bits)
        directions = [widest_separator(signed) for signed in labelled]
        self.learned_mask = SimHash(np.array(directions), self._centre)
        self._items = []
        self._masks = []
        plan = sampling_plan_for(self._population.dim, self._bits, self._horizon)
        return self._population.cell_means(self.learned_mask, plan, self._sampling_seed)


def sampling_plan_for(dim: int, bits: int, horizon: int) -> SamplingPlan:
    """The theorem needs every queried cell to H·ε, with ε = √(d·ℓ/T).

    The mean of 1/ε² independent values in [0, H] has a standard error of at most H·ε/2. Cells
    with fewer shared points go to hit-and-run, whose error is only estimated, so it aims lower.
    """
    accuracy = math.sqrt(dim * bits / horizon)
    return SamplingPlan(
        samples=2 ** math.ceil(math.log2(max(2**14, 4 * horizon))),
        min_count=max(math.ceil(accuracy**-2), 4),
        thin_error=min(accuracy / 4, 0.1),
        queries=horizon,
        independent=True,
    )


class DoublingExploreThenCommit(Agent):
    """Runs Algorithm 1 afresh on epochs of 2^i · T₀ rounds, i = 1, 2, ...; it is never told T."""

    def __init__(
        self,
        setting: Setting,
        population: Population,
        centre: Floats,
        seed: int | None = None,
        delta: float = 0.05,
        base_epoch: int = 1000,
    ) -> None:
        super().__init__(setting, seed)
        self._population = population
        self._centre = centre
        self._delta = delta
        self.epoch_length = checks.integer("base_epoch", base_epoch, 1)
        self._next_epoch()

    def _next_epoch(self) -> None:
        self.epoch_length *= 2  # line 3
        self._rounds_left = self.epoch_length
        seed = self._coin.getrandbits(62)
        self._epoch = ExploreThenCommit(  # line 4
            self.setting, self._population, self._centre, self.epoch_length, seed, self._delta
        )

    def purchase_probability(self, mask: int, price: float) -> float:
        return self._epoch.purchase_probability(mask, price)

    def observe(self, mask: int, price: float, bought: bool, value: float, x: Floats) -> None:
        self._epoch.observe(mask, price, bought, value, x)
        self._rounds_left -= 1
        if not self._rounds_left:
            self._next_epoch()
