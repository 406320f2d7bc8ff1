"""The Gymnasium environment. docs/environment.md is its reference."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import Floats, Indices
from partinfo_gym.envs import rendering
from partinfo_gym.envs.actions import is_purchase
from partinfo_gym.envs.episode import Episode, Rules
from partinfo_gym.envs.observations import Observation
from partinfo_gym.envs.purse import Purse
from partinfo_gym.markets.market import Market

# Copying these is quicker than making them.
_YES, _NO, _ZERO = np.array(True), np.array(False), np.zeros(())


class PartiallyInformedAuctionEnv(gym.Env[Observation, Any]):
    """Each round shows an item's mask and price; buying pays v(x) − price and reveals x.

    Market arguments left as None take the defaults of `Market.generate`.
    """

    metadata = {"render_modes": list(rendering.MODES), "render_fps": 4}  # noqa: RUF012
    #: The rounds of all earlier episodes. With it, a wrapper can tell that it missed none.
    earlier_rounds = 0
    _slot: int
    _purse: Purse | None = None

    def __init__(
        self,
        *,
        dim: int | None = None,
        bits: int | None = None,
        market_seed: int | None = None,
        items: Any = None,
        mask: Any = None,
        valuation: Any = None,
        max_value: float | None = None,
        epsilon: float | None = None,
        market: Market | Mapping[str, Any] | str | None = None,
        prices: Any = "uniform",
        horizon: int = 10_000,
        obs_mode: str = "flat",
        resample_market: bool = False,
        render_mode: str | None = None,
    ) -> None:
        if render_mode is not None:
            checks.choice("render_mode", render_mode, rendering.MODES)
        sizes = {"dim": dim, "bits": bits, "market_seed": market_seed, "max_value": max_value}
        recipe = {**sizes, "items": items, "mask": mask, "valuation": valuation, "epsilon": epsilon}
        self.rules = Rules(market, recipe, prices, horizon, obs_mode, resample_market)
        self.render_mode = render_mode
        self.observation_space = self.rules.encoder.space()
        self.action_space = gym.spaces.Discrete(2)
        self.rounds_played = 0
        #: (mask, price, bought, reward) of the latest round, or None before the first.
        self.last_round: tuple[int, float, bool, float] | None = None
        self._last_allowed_round = 0
        self._dim, self._adaptive = self.market.dim, self.rules.adaptive

    @checks.Fixed
    def horizon(self) -> int:
        return self.rules.horizon

    @checks.Fixed
    def market(self) -> Market:
        """The current episode's, which changes only under `resample_market`."""
        return self._episode.market if hasattr(self, "_episode") else self.rules.market

    @checks.Fixed
    def budget(self) -> float | None:
        return self.rules.budget

    @property
    def budget_left(self) -> float:
        return self._purse.left if self._purse else math.inf

    def offers_to_come(self) -> tuple[Indices, Floats] | None:
        """Masks and prices from the current offer on, for scoring; None if the seller reacts."""
        if self._adaptive:
            return None
        return self._episode.peek(self._masks[self._slot :], self._prices[self._slot :])

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        super().reset(seed=None if seed is None else checks.integer("seed", seed, 0))
        self._last_allowed_round = 0
        self._episode = Episode(self.rules, self.np_random)
        self.earlier_rounds += self.rounds_played
        self.rounds_played, self.last_round, self._utility = 0, None, 0.0
        if self._purse:
            self._purse = Purse(self._purse.budget)
        self._load_block()
        obs = self._show(0)
        self._last_allowed_round = self.horizon
        return obs, self._nothing_revealed()

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        # A call costs a twentieth of a step, so the usual paths make none.
        bought = action == 1 if type(action) is int and 0 <= action <= 1 else is_purchase(action)
        if self.rounds_played >= self._last_allowed_round:
            raise gym.error.ResetNeeded("no episode is running; call reset() before step()")
        slot = self._slot
        mask, price = self._masks[slot], self._prices[slot]
        if bought:
            value = self._values[slot]
            reward = value - price
            self._utility += reward
            # Copies, since a view's base would hold the items that were skipped.
            info = {"x": self._x[slot].copy(), "value": np.array(value), "purchased": _YES.copy()}
        else:
            reward = 0.0
            info = {"x": np.zeros(self._dim), "value": _ZERO.copy(), "purchased": _NO.copy()}
        self.last_round = (mask, price, bought, reward)
        self.rounds_played += 1
        if self._adaptive:
            self._episode.seller.observe(mask, price, bought)
        slot += 1
        if slot == self._block_length:
            self._load_block()
            slot = 0
        if self._adaptive or self._rows is None:
            obs = self._show(slot)
        else:
            self._slot, obs = slot, self._rows[slot].copy()
        return obs, reward, False, self.rounds_played == self._last_allowed_round, info

    def render(self) -> Any:
        if self.render_mode is None:
            gym.logger.warn("render() draws nothing unless gym.make is given a render_mode")
            return None
        self._require_episode("render")
        return rendering.draw(self._scene(), self.rules, self.render_mode)

    def _require_episode(self, method: str) -> None:
        if not self._last_allowed_round:
            raise gym.error.ResetNeeded(f"no episode is running; call reset() before {method}()")

    def _scene(self) -> rendering.Scene:
        offer = (self._masks[self._slot], self._prices[self._slot])
        left = self.budget_left if self._purse else None
        return rendering.Scene(self.rounds_played, offer, self.last_round, self._utility, left)

    def _observe(self) -> Observation:
        """The current offer again."""
        return self.rules.encoder.single(self._masks[self._slot], self._prices[self._slot])

    def _nothing_revealed(self) -> dict[str, Any]:
        return {"x": np.zeros(self._dim), "value": _ZERO.copy(), "purchased": _NO.copy()}

    def _load_block(self) -> None:
        block = self._episode.next_block()
        self._x, self._block_length = block.x, len(block.x)
        # Lists, because indexing them is several times faster than indexing arrays.
        self._masks: list[int] = block.masks.tolist()
        self._values: list[float] = block.values.tolist()
        self._prices: list[float] = block.prices.tolist()
        encoder = self.rules.encoder
        prebuilt = encoder.flat and encoder.bits
        self._rows = encoder.batch(block.masks, block.prices) if prebuilt else None

    def _show(self, slot: int) -> Observation:
        self._slot = slot
        if self._adaptive:
            self._prices[slot] = price = self._episode.ask(self._masks[slot], self.rounds_played)
            if self._rows is not None:
                self._rows[slot, self.rules.encoder.bits] = price
        if self._rows is not None:
            return self._rows[slot].copy()
        return self.rules.encoder.single(self._masks[slot], self._prices[slot])


def auction_of(env: object, otherwise: str = "") -> PartiallyInformedAuctionEnv:
    """The single env beneath any wrappers."""
    auction = getattr(env, "unwrapped", None)
    if not isinstance(auction, PartiallyInformedAuctionEnv):
        hint = f"; for a vector env use {otherwise}" if otherwise else ""
        raise ValueError(f"env must be a single PartiallyInformedAuction env, got {env!r}{hint}")
    return auction
