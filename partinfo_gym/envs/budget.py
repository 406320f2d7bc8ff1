"""The paper's game with a budget, single and vector. docs/budget.md is its reference."""

from __future__ import annotations

from typing import Any

import gymnasium as gym
import numpy as np

from partinfo_gym.arrays import Flags, Floats
from partinfo_gym.envs.actions import is_purchase
from partinfo_gym.envs.observations import Observation, space_with_shares, with_shares
from partinfo_gym.envs.posted_price import PartiallyInformedAuctionEnv
from partinfo_gym.envs.purse import Purse, Purses, checked_budget
from partinfo_gym.envs.vector import PartiallyInformedAuctionVectorEnv, VectorRound, move_to_final

DEFAULT_HORIZON = 1000
_EITHER, _ONLY_SKIP = np.array([1, 1], dtype=np.int8), np.array([1, 0], dtype=np.int8)
_step_without_budget = PartiallyInformedAuctionEnv.step  # quicker than `super()`


class BudgetEnv(PartiallyInformedAuctionEnv):
    """A purchase that the buyer cannot afford is a skip, and the last round terminates."""

    _purse: Purse

    def __init__(
        self, *, budget: float | None = None, horizon: int = DEFAULT_HORIZON, **arguments: Any
    ) -> None:
        super().__init__(horizon=horizon, **arguments)
        self.rules.budget = checked_budget(budget, self.horizon, self.market.price_scale)
        self._purse = Purse(self.rules.budget)
        self.observation_space = space_with_shares(self.observation_space)

    def action_masks(self) -> Flags:
        """Whether skipping and buying are possible, as sb3-contrib's MaskablePPO asks."""
        self._require_episode("action_masks")
        return np.array([True, self._prices[self._slot] <= self._purse.left])

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        obs, info = super().reset(seed=seed, options=options)
        return self._with_shares(obs), info | self._allowed()

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        bought = action == 1 if type(action) is int and 0 <= action <= 1 else is_purchase(action)
        if self.rounds_played >= self._last_allowed_round:
            raise gym.error.ResetNeeded("no episode is running; call reset() before step()")
        purse = self._purse
        if bought := bought and self._prices[self._slot] <= purse.left:
            purse.pay(self._prices[self._slot])
        obs, reward, _, ended, info = _step_without_budget(self, 1 if bought else 0)
        info["action_mask"] = (
            _EITHER if self._prices[self._slot] <= purse.left else _ONLY_SKIP
        ).copy()
        if self._rows is None:
            obs = self._with_shares(obs)
        else:
            obs[-2] = purse.share
        return obs, reward, ended, False, info

    def _allowed(self) -> dict[str, Any]:
        return {"action_mask": self.action_masks().astype(np.int8)}

    def _observe(self) -> Observation:
        return with_shares(super()._observe(), self._purse.share, self._rounds_share)

    @property
    def _rounds_share(self) -> float:
        return 1 - self.rounds_played / self.horizon

    def _with_shares(self, obs: Observation) -> Observation:
        if self._rows is None:
            return with_shares(obs, self._purse.share, self._rounds_share)
        obs[-2] = self._purse.share
        return obs

    def _load_block(self) -> None:
        super()._load_block()
        if self._rows is not None:
            rounds = self.rounds_played + np.arange(self._block_length)
            self._rows = with_shares(self._rows, np.zeros(len(rounds)), 1 - rounds / self.horizon)


class BudgetVectorEnv(PartiallyInformedAuctionVectorEnv):
    """`num_envs` episodes of `BudgetEnv`, each with a budget of its own."""

    _single_env = BudgetEnv
    _purses: Purses

    def action_masks(self) -> Flags:
        self._require_reset()
        allowed = np.ones((self.num_envs, 2), dtype=bool)
        allowed[:, 1] = self._lanes.prices <= self._purses.left
        return allowed

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        obs, info = super().reset(seed=seed, options=options)
        return obs, self._with_allowed(info)

    def step(self, actions: Any) -> tuple[Observation, Floats, Flags, Flags, dict[str, Any]]:
        obs, rewards, terminated, truncated, info = super().step(actions)
        return obs, rewards, terminated, truncated, self._with_allowed(info)

    def _play(self, wanted: Any, played: Flags) -> tuple[VectorRound, dict[str, Any]]:
        wanted &= played & (self._lanes.prices <= self._purses.left)
        self._purses.pay(self._lanes.prices * wanted)
        return super()._play(wanted, played)

    def _with_allowed(self, info: dict[str, Any]) -> dict[str, Any]:
        present = info["_x"].copy()
        allowed = self.action_masks().view(np.int8) * present[:, None]
        return info | {"action_mask": allowed, "_action_mask": present}

    def _move_to_final(self, info: dict[str, Any], ended: Flags) -> None:
        super()._move_to_final(info, ended)
        move_to_final(self._with_allowed(info), info["final_info"], "action_mask", ended)
