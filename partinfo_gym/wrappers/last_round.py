"""The last round as part of the observation, so that a policy can learn from what it bought."""

from __future__ import annotations

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from partinfo_gym.arrays import Floats
from partinfo_gym.envs.episode import Rules
from partinfo_gym.envs.observations import Encoder, Observation
from partinfo_gym.envs.posted_price import auction_of
from partinfo_gym.envs.vector import vector_auction_of


class _Layout:
    """A round as one float32 row: mask, price, decision, value and x."""

    def __init__(self, rules: Rules, inner: spaces.Space[Any]) -> None:
        market = rules.market
        self._encoder = Encoder(market.n_masks, market.mask.bits, market.max_value, "flat")
        highs = {
            "last_mask": np.ones(market.mask.bits or market.n_masks),
            "last_price": np.array([market.max_value]),
            "last_purchased": np.ones(1),
            "last_value": np.array([market.max_value]),
            "last_x": np.ones(market.dim),
        }
        self._names = list(highs)
        *self._cuts, self.width = np.cumsum([len(high) for high in highs.values()]).tolist()
        self.space: spaces.Space[Any]
        if isinstance(inner, spaces.Dict) and not inner.keys() & highs.keys():
            added = {name: _box(np.zeros_like(high), high) for name, high in highs.items()}
            self.space = spaces.Dict({**inner.spaces, **added})
        elif isinstance(inner, spaces.Box) and len(inner.shape) == 1:
            low = np.append(inner.low, np.zeros(self.width))
            self.space = _box(low, np.concatenate([inner.high, *highs.values()]))
        else:
            raise ValueError(
                "env's observation space must be a one-dimensional Box, or a Dict that lacks the "
                f"last round, got {inner}; apply this wrapper before those that reshape it"
            )

    def rows(self, masks: Any, prices: Any, bought: Any, values: Any, x: Any) -> Floats:
        offers = self._encoder.batch(np.asarray(masks), np.asarray(prices))
        return np.column_stack([offers, bought, values, x]).astype(np.float32)

    def append(self, obs: Observation, rows: Floats) -> Observation:
        if isinstance(obs, dict):
            parts = np.split(rows, self._cuts, axis=-1)
            return obs | {name: part.copy() for name, part in zip(self._names, parts, strict=True)}
        return np.concatenate([obs, rows], axis=-1, dtype=np.float32)


def _box(low: Floats, high: Floats) -> spaces.Box:
    return spaces.Box(low.astype(np.float32), high.astype(np.float32), dtype=np.float32)


class ObserveLastRound(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Appends the last round's mask, price, decision, value and x to the observation.

    Value and x are zero after a skip, and all five are zero before an episode's first round.
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        self._auction = auction_of(env, "ObserveVectorLastRound")
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self._layout = _Layout(self._auction.rules, env.observation_space)
        self.observation_space = self._layout.space

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        return self._extended(obs, info), info

    def step(self, action: Any) -> tuple[Observation, Any, bool, bool, dict[str, Any]]:
        obs, reward, terminated, truncated, info = self.env.step(action)
        return self._extended(obs, info), reward, terminated, truncated, info

    def _extended(self, obs: Observation, info: dict[str, Any]) -> Observation:
        layout, last = self._layout, self._auction.last_round
        if last is None:
            return layout.append(obs, np.zeros(layout.width, dtype=np.float32))
        mask, price, bought, _ = last
        rows = layout.rows([mask], [price], [bought], [info["value"]], [info["x"]])
        return layout.append(obs, rows[0])


class ObserveVectorLastRound(VectorWrapper):
    """`ObserveLastRound` for the native vector env."""

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        self._auction = vector_auction_of(env, "ObserveLastRound")
        super().__init__(env)
        self.autoreset_mode = self._auction.autoreset_mode
        self._layout = _Layout(self._auction.rules, env.single_observation_space)
        self.single_observation_space = self._layout.space
        self.observation_space = batch_space(self._layout.space, self.num_envs)
        self._rows: Floats = np.zeros((self.num_envs, self._layout.width), dtype=np.float32)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        return self._extended(obs), info

    def step(self, actions: Any) -> tuple[Observation, Any, Any, Any, dict[str, Any]]:
        obs, rewards, terminated, truncated, info = self.env.step(actions)
        last = self._auction.last_round
        assert last is not None
        # Under same-step autoreset, each round is in one of the two and zero in the other.
        final = info.get("final_info", {})
        values, x = (info[key] + final.get(key, 0) for key in ("value", "x"))
        self._rows = self._layout.rows(last.masks, last.prices, last.bought, values, x)
        for lane in np.flatnonzero(info.get("_final_obs", ())):
            info["final_obs"][lane] = self._layout.append(info["final_obs"][lane], self._rows[lane])
        return self._extended(obs), rewards, terminated, truncated, info

    def _extended(self, obs: Observation) -> Observation:
        self._rows[self._auction.rounds_played == 0] = 0
        return self._layout.append(obs, self._rows)
