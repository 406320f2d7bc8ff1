"""The last round as part of the observation, so that a policy can learn from what it bought."""

from __future__ import annotations

from typing import Any, SupportsFloat, TypeVar

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from partinfo_gym import saving
from partinfo_gym.arrays import Array, Floats, Numeric, Truth, Whole
from partinfo_gym.envs.base import OneBuyerEnv, ShowsSetting, single_env_of
from partinfo_gym.envs.observations import box, mask_rows
from partinfo_gym.envs.vector import (
    PartiallyInformedAuctionVectorEnv,
    require_info_as_dict,
    vector_env_of,
)
from partinfo_gym.game.reports import ReportFeedback
from partinfo_gym.game.setting import Observation, Setting

#: Laplace noise passes so many times its scale about once in 10¹⁷ draws.
_NOISE_SCALES = 40
ActType = TypeVar("ActType")


def _highs(setting: Setting) -> dict[str, Floats]:
    """The upper bounds of each part of a row, by its key in the dict form."""
    top_bid = setting.auction.max_bid if setting.auction else 0.0
    highs = {
        "last_mask": np.ones(setting.bits or setting.n_masks),
        "last_price": np.array([max(setting.max_value, top_bid)]),
        "last_purchased": np.ones(1),
    }
    if setting.reports is None:
        highs["last_value"] = np.array([setting.max_value])
        highs["last_x"] = np.ones(setting.dim)
    else:
        rounds = np.full(setting.n_masks, float(setting.reports.rounds_held(setting.horizon)))
        noise = _NOISE_SCALES * setting.reports.noise_scale(setting.max_value)
        highs["last_report"] = rounds * (setting.max_value + noise)
        highs["last_report_purchases"] = rounds
    return highs


def extended_space(inner: spaces.Space[object], setting: Setting) -> spaces.Space[Any]:
    """An observation space, with the last round appended."""
    highs = _highs(setting)
    lows = {name: np.zeros_like(high) for name, high in highs.items()}
    if "last_report" in highs:  # noise can make a report negative
        lows["last_report"] = -highs["last_report"]
    if isinstance(inner, spaces.Dict) and inner.spaces.keys().isdisjoint(highs):
        boxes = {name: box(highs[name], lows[name]) for name in highs}
        return spaces.Dict({**inner.spaces, **boxes})
    if isinstance(inner, spaces.Box) and len(inner.shape) == 1:
        high = np.concatenate([inner.high, *highs.values()])
        low = np.concatenate([inner.low, *lows.values()])
        return box(high, low)
    raise ValueError(
        "env's observation space must be a one-dimensional Box, or a Dict that lacks the "
        f"last round, got {inner}; apply this wrapper before those that reshape it"
    )


def round_rows(
    setting: Setting, mask: Whole, price: Numeric, bought: Truth, revealed: Floats
) -> Floats:
    """What is appended after a round, or after each of many."""
    decision = np.stack([price, bought], axis=-1)
    parts = [mask_rows(mask, setting.bits, setting.n_masks), decision, revealed]
    return np.concatenate(parts, axis=-1, dtype=np.float32)


def _shown(info: dict[str, Any], key: str) -> Array:
    """Under same-step autoreset, a round is zero in either `info` or its final part."""
    if "final_info" in info:
        return np.asarray(info[key] + info["final_info"].get(key, 0))
    return np.asarray(info[key])


class _LastRound(ShowsSetting, saving.Saved):
    """A round as one float32 row: mask, price, decision, and then what it revealed."""

    rows: Floats
    _inner: OneBuyerEnv | PartiallyInformedAuctionVectorEnv

    _KIND = "observation wrapper"
    _PARTS = ("_inner", "_highs", "_cuts")

    @property
    def _setting(self) -> Setting:
        return self._inner.game.setting

    def _attach(self, inner: OneBuyerEnv | PartiallyInformedAuctionVectorEnv) -> None:
        self._inner = inner
        self._highs = _highs(self._setting)
        widths = [len(high) for high in self._highs.values()]
        #: Where each part of a row begins, after the first.
        self._cuts: list[int] = np.cumsum(widths)[:-1].tolist()

    def _blank_rows(self) -> Floats:
        width = sum(len(high) for high in self._highs.values())
        return np.zeros((*np.shape(self._inner.rounds_played), width), dtype=np.float32)

    def _note(self, info: dict[str, Any]) -> None:
        """Make `rows` show the round that was just played."""
        last = self._inner.account.round
        assert last is not None
        price = last.paid if self.auction else last.price  # an auction's price is hidden
        self.rows = round_rows(self._setting, last.mask, price, last.bought, self._revealed(info))

    def _revealed(self, info: dict[str, Any]) -> Floats:
        """The value and the item, or else the latest report and the purchases that it covers."""
        feedback = self._inner.account.feedback
        if not isinstance(feedback, ReportFeedback):
            return np.concatenate([_shown(info, "value")[..., None], _shown(info, "x")], axis=-1)
        has_arrived = _shown(info, "report_rounds")[..., 1:] > 0
        new = np.concatenate([_shown(info, "report"), feedback.purchases], axis=-1)
        previous = self.rows[..., -new.shape[-1] :]
        return np.where(has_arrived, new, previous)

    def _extended(self, obs: Observation) -> Observation:
        has_no_round: Truth = self._inner.rounds_played == 0
        self.rows[has_no_round] = 0
        return self._append(obs, self.rows)

    def _append(self, obs: Observation, rows: Floats) -> Observation:
        if not isinstance(obs, dict):
            return np.concatenate([obs, rows], axis=-1, dtype=np.float32)
        parts = np.split(rows, self._cuts, axis=-1)
        return obs | {name: part.copy() for name, part in zip(self._highs, parts, strict=True)}


class ObserveLastRound(
    _LastRound, gym.Wrapper[Any, ActType, Any, ActType], gym.utils.RecordConstructorArgs
):
    """Append the last round's mask, price, decision, value and item to the observation.

    The value and the item are zero after a skip, and all five are zero before an episode's first
    round. Under private reports, the latest report and the purchases that it covers take the
    place of the value and the item. In an auction, the last price is the payment. The dict form
    gains the keys `last_mask`, `last_price`, `last_purchased`, `last_value` and `last_x`.

    Args:
        env: A single env of this package, or a seat.

    Example:
        >>> env = ObserveLastRound(gym.make("PartiallyInformedAuction-v0", dim=3, bits=2))
        >>> env.observation_space.shape
        (11,)
    """

    def __init__(self, env: gym.Env[Any, ActType]) -> None:
        self._attach(single_env_of(env, "ObserveVectorLastRound"))
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self.observation_space = extended_space(env.observation_space, self._setting)
        self.rows = self._blank_rows()

    def _restore_parts(self, parts: saving.State) -> None:
        self._attach(single_env_of(self.env))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        return self._extended(obs), info

    def step(self, action: ActType) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        obs, reward, terminated, truncated, info = self.env.step(action)
        if self._inner.rounds_played:
            self._note(info)
        return self._extended(obs), reward, terminated, truncated, info


class ObserveVectorLastRound(_LastRound, VectorWrapper):
    """`ObserveLastRound` for the vector env. Put it inside `DictInfoToList`.

    Args:
        env: An env from `gym.make_vec`.

    Example:
        >>> envs = gym.make_vec("PartiallyInformedAuction-v0", num_envs=8, dim=3, bits=2)
        >>> ObserveVectorLastRound(envs).observation_space.shape
        (8, 11)
    """

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        inner = vector_env_of(env, "ObserveLastRound")
        require_info_as_dict(env, "ObserveVectorLastRound")
        super().__init__(env)
        self._attach(inner)
        self.autoreset_mode = inner.autoreset_mode
        self.single_observation_space = extended_space(env.single_observation_space, self._setting)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.rows = self._blank_rows()

    def _restore_parts(self, parts: saving.State) -> None:
        self._attach(vector_env_of(self.env, "ObserveLastRound"))

    # Observations, actions and seeds are typed as `VectorWrapper` types them.
    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        return self._extended(obs), info

    def step(self, actions: Any) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        obs, rewards, terminated, truncated, info = self.env.step(actions)
        self._note(info)
        for index in np.flatnonzero(info.get("_final_obs", ())):
            info["final_obs"][index] = self._append(info["final_obs"][index], self.rows[index])
        return self._extended(obs), rewards, terminated, truncated, info
