"""Regret against the oracle: Σ (μ(y) − price) · (oracle's action − buyer's action)."""

from __future__ import annotations

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from partinfo_gym.arrays import Flags, Floats
from partinfo_gym.env import PartiallyInformedAuctionEnv
from partinfo_gym.observations import Observation
from partinfo_gym.vector import PartiallyInformedAuctionVectorEnv, move_to_final


class RecordRegret(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Keeps the episode's `regret` and `oracle_utility`, and adds `info["regret"]`.

    `oracle_utility` is the oracle's expected utility on the same offers, so the buyer's share of
    it is 1 − regret / oracle_utility.
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        auction = getattr(env, "unwrapped", None)
        if not isinstance(auction, PartiallyInformedAuctionEnv):
            raise ValueError(
                f"env must be a single PartiallyInformedAuction env, got {env!r}; "
                "for a vector env use RecordVectorRegret"
            )
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self._auction = auction
        self._start_episode()

    def _start_episode(self) -> None:
        self.regret = self.oracle_utility = 0.0
        self._rounds = self._auction.rounds_played

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        self._start_episode()
        info["regret"] = np.float64(0)
        return obs, info

    def step(self, action: Any) -> tuple[Observation, Any, bool, bool, dict[str, Any]]:
        result = self.env.step(action)
        result[4]["regret"] = np.float64(self._score_round())
        return result

    def _score_round(self) -> float:
        auction, regret = self._auction, 0.0
        self._rounds += 1
        if auction.last_round is None:  # an inner wrapper reset the env
            self._start_episode()
        elif auction.rounds_played != self._rounds:
            raise RuntimeError(
                "RecordRegret missed a round; put it inside wrappers that skip steps"
            )
        else:
            mask, price, bought, _ = auction.last_round
            surplus = auction.market.oracle.mean(mask) - price
            if surplus > 0:
                self.oracle_utility += surplus
            if bought != (surplus > 0):
                regret = abs(surplus)
                self.regret += regret
        return regret


class RecordVectorRegret(VectorWrapper):
    """`RecordRegret` for the native vector env, with one entry a sub-env.

    `final_regret` holds the regret of each sub-env's last finished episode, which autoreset would
    otherwise wipe; it is NaN until one has finished.
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        auction = getattr(env, "unwrapped", None)
        if not isinstance(auction, PartiallyInformedAuctionVectorEnv):
            raise ValueError(
                f"env must be the native vector env of gym.make_vec, got {env!r}; "
                "otherwise wrap each sub-env in RecordRegret"
            )
        super().__init__(env)
        self._auction = auction
        self.autoreset_mode = auction.autoreset_mode
        self.regret: Floats = np.zeros(self.num_envs)
        self.oracle_utility: Floats = np.zeros(self.num_envs)
        self.final_regret: Floats = np.full(self.num_envs, np.nan)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        everyone = np.ones(self.num_envs, dtype=bool)
        restarted = np.array((options or {}).get("reset_mask", everyone))
        obs, info = self.env.reset(seed=seed, options=options)
        self._clear(restarted)
        info.update(regret=np.zeros(self.num_envs), _regret=restarted)
        return obs, info

    def step(self, actions: Any) -> tuple[Observation, Any, Any, Any, dict[str, Any]]:
        obs, rewards, terminated, truncated, info = self.env.step(actions)
        last = self._auction.last_round
        assert last is not None
        if self._auction.rules.resample_market:
            offers = zip(last.markets, last.masks.tolist(), strict=True)
            means: Floats = np.array([market.oracle.mean(mask) for market, mask in offers])
        else:
            means = self._auction.market.oracle.means(last.masks)
        surplus = np.where(last.played, means - last.prices, 0.0)
        regret = np.where(last.bought != (surplus > 0), np.abs(surplus), 0.0)
        self.regret = self.regret + regret
        self.oracle_utility = self.oracle_utility + np.maximum(surplus, 0)
        self.final_regret = np.where(truncated, self.regret, self.final_regret)
        info.update(regret=regret, _regret=np.ones(self.num_envs, dtype=bool))
        if self.autoreset_mode is AutoresetMode.SAME_STEP and truncated.any():
            move_to_final(info, info["final_info"], "regret", truncated)
            self._clear(truncated)
        elif not last.played.all():
            self._clear(~last.played)
        return obs, rewards, terminated, truncated, info

    def _clear(self, restarted: Flags) -> None:
        self.regret = np.where(restarted, 0.0, self.regret)
        self.oracle_utility = np.where(restarted, 0.0, self.oracle_utility)
