"""What stood between a model and our env in training, so that it can be put there again."""

from __future__ import annotations

from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from partinfo_agents.baselines.stable_baselines import _BidLevels
from partinfo_agents.freezing.policy import Wrap
from partinfo_gym import ObserveLastRound
from partinfo_gym.envs import stack
from partinfo_gym.envs.base import GameAdapter
from partinfo_gym.game.rules import Game

#: Layers that change neither observations nor actions, by their package.
_HARMLESS = {
    "gymnasium": {
        "Autoreset",
        "ClipReward",
        "HumanRendering",
        "NormalizeReward",
        "OrderEnforcing",
        "PassiveEnvChecker",
        "RecordEpisodeStatistics",
        "RecordVideo",
        "TimeLimit",
        "TransformReward",
    },
    "stable_baselines3": {
        "DummyVecEnv",
        "Monitor",
        "SubprocVecEnv",
        "VecCheckNan",
        "VecMonitor",
        "VecVideoRecorder",
    },
    "partinfo_gym": {"AuctionVecEnv", "RecordRegret", "RecordVectorRegret"},
    "partinfo_agents": {"_CreditReports", "_NoInfo"},
}
_NORMALISER = ("stable_baselines3", "VecNormalize")


def games_in(env: object) -> list[Game]:
    """Those of its sub-envs. There are none if it is None, or they are in other processes."""
    return [layer.game for layer in stack.layers(env) if isinstance(layer, GameAdapter)]


def normaliser_in(env: object) -> Any:
    """The `VecNormalize` that changes its observations, or None. No other layer may follow it."""
    changing = [layer for layer in _chain(env) if not _is_harmless(layer)]
    normalisers = [layer for layer in changing if _kind(layer) == _NORMALISER]
    if not normalisers:
        return None
    if normalisers != changing[:1]:
        raise ValueError(
            f"policy must see what its VecNormalize gives, but {_kind(changing[0])[1]} comes after "
            "that; pass normalize=False, and do the work of both in frozen(policy, wrappers=...)"
        )
    return normalisers[0]


def wrappers_in(env: object, name: str) -> tuple[Wrap, ...]:
    """A single env's wrappers that do the same, from the inside out."""
    wrappers = []
    for layer in reversed(_chain(env)):
        if _is_harmless(layer) or _kind(layer) == _NORMALISER:
            continue
        wrap = _twin_of(layer)
        if wrap is None:
            raise ValueError(
                f"{name} was trained behind {_kind(layer)[1]}, which frozen cannot make again; "
                "pass frozen(policy, wrappers=...) with a function that puts all its Gymnasium "
                "wrappers around an env, which is `lambda env: env` if they change neither "
                "observations, actions nor action masks"
            )
        wrappers.append(wrap)
    return tuple(wrappers)


def _twin_of(layer: object) -> Wrap | None:
    actions = getattr(layer, "single_action_space", getattr(layer, "action_space", None))
    match _kind(layer):
        case ("partinfo_gym", "ObserveLastRound" | "ObserveVectorLastRound"):
            return ObserveLastRound
        case ("gymnasium", "RescaleAction") | ("partinfo_gym", "_RescaleBids"):
            assert isinstance(actions, gym.spaces.Box)
            return partial(_rescaled, low=actions.low.item(), high=actions.high.item())
        case ("gymnasium", "FlattenObservation"):
            return gym.wrappers.FlattenObservation
        case ("stable_baselines3", "VecFrameStack"):
            return _twin_of_frame_stack(layer)
        case ("partinfo_agents", "_BidLevels"):
            assert isinstance(actions, gym.spaces.Discrete)
            return partial(_BidLevels, levels=int(actions.n))
    return None


def _twin_of_frame_stack(layer: Any) -> Wrap | None:
    stacked = layer.observation_space.shape
    if stacked is None or len(stacked) != 1:
        return None
    return partial(_stacked, frames=stacked[0] // layer.venv.observation_space.shape[0])


def _stacked(env: gym.Env[object, object], frames: int) -> gym.Env[object, object]:
    stacked = gym.wrappers.FrameStackObservation(env, frames, padding_type="zero")
    return gym.wrappers.FlattenObservation(stacked)


def _rescaled(env: gym.Env[object, object], low: float, high: float) -> gym.Env[object, object]:
    return gym.wrappers.RescaleAction(env, np.float32(low), np.float32(high))


def _chain(env: object) -> list[object]:
    """The layers down to the first sub-env, from the outside in."""
    chain = []
    while env is not None:
        chain.append(env)
        env = next(iter(stack.beneath(env)), None)
    return chain


def _is_harmless(layer: object) -> bool:
    package, name = _kind(layer)
    if (package, name) == _NORMALISER:
        return not vars(layer)["norm_obs"]
    return isinstance(layer, GameAdapter) or name in _HARMLESS.get(package, ())


def _kind(layer: object) -> tuple[str, str]:
    """Its package and its class. A subclass may do anything, and so is another kind."""
    return type(layer).__module__.partition(".")[0], type(layer).__name__
