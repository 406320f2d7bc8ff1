"""What a Stable-Baselines3 model shows of the observations that it was trained on.

Only two private fields hold that: its last observations as it saw them, and as the env gave them.
They can spare the user a question. Wherever they prove nothing, `frozen` asks.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import gymnasium as gym
import numpy as np

from partinfo_gym.arrays import Array

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecNormalize

#: The attributes of a model that this module reads.
FIELDS = ("_last_obs", "_last_original_obs", "num_timesteps", "observation_space")


class TrainingRecord:
    def __init__(self, facts: Mapping[str, Any]) -> None:
        """`facts` are the model's attributes, which are also what its zip holds."""
        self._steps: int = facts.get("num_timesteps", 1)
        self._space = facts["observation_space"]
        self._seen = facts.get("_last_obs")
        self._original = facts.get("_last_original_obs")
        # An on-policy model keeps the originals only behind a `VecNormalize`.
        self._never_met_a_normaliser = "_last_original_obs" in facts and self._original is None
        self._is_off_policy = "buffer_size" in facts

    @property
    def got_its_env_later(self) -> bool:
        """`load` and `set_env` drop the last observation, so it has not trained on its env."""
        return self._steps > 0 and self._seen is None

    def shows_plain_observations(self, has_env: bool) -> bool:
        """`has_env` says that the model has an env, which normalises nothing."""
        seen = self._seen
        if self._never_met_a_normaliser:
            return True
        if seen is None or not _lie_in(self._space, seen):
            return False
        if has_env:
            return True
        if not isinstance(seen, Mapping):
            return _leading_bits(seen) > 0
        # Behind a `VecNormalize` the originals are of the same round, and else of the one before.
        if not self._is_off_policy or self._original is None or "mask" not in seen:
            return False
        is_same = {key: np.array_equal(seen[key], self._original[key]) for key in seen}
        return all(is_same.values()) or not is_same["mask"]

    def shows_training_behind(self, normaliser: VecNormalize) -> bool:
        """`normaliser` is that of the model's env."""
        running = normaliser.obs_rms
        counted = (next(iter(running.values())) if isinstance(running, dict) else running).count
        if self._original is None:
            return self._steps == 0 and counted >= 1
        if self.got_its_env_later:  # saved statistics have counted its steps and its first reset
            return round(counted) == self._steps + _rows(self._original)
        return counted >= 1

    def leading_bits(self, is_normalised: bool) -> int | None:
        """How many entries were 0 or 1 at the start of its last flat observations."""
        last = self._original if is_normalised else self._seen
        return _leading_bits(last) if isinstance(last, np.ndarray) else None


def _lie_in(space: gym.Space[object], observations: Any) -> bool:
    """Only bounds are checked, as the library changes the types of other entries."""
    if isinstance(space, gym.spaces.Dict):
        return all(_lie_in(part, observations[key]) for key, part in space.items())
    if not isinstance(space, gym.spaces.Box):
        return True
    low = space.low.min()  # since `VecFrameStack` mixes up each entry's own
    high = space.high.max()
    return bool(np.all((observations >= low) & (observations <= high)))


def _rows(observations: Array | Mapping[str, Array]) -> int:
    if isinstance(observations, Mapping):
        return len(next(iter(observations.values())))
    return len(observations)


def _leading_bits(observations: Array) -> int:
    is_bit = np.isin(observations.reshape(len(observations), -1), (0, 1)).all(axis=0)
    return int(is_bit.cumprod().sum())
