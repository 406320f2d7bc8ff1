"""The policy of a Stable-Baselines3 model or of its zip, without all that trains it."""

from __future__ import annotations

import copy
import os
import pickle
import reprlib
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeGuard

import gymnasium as gym
import numpy as np

from partinfo_agents.freezing.calling import signature_of
from partinfo_agents.freezing.policy import (
    WITH_MASKS,
    Layout,
    MaskSource,
    Policy,
    Statistics,
    Wrap,
    gives_masks,
)
from partinfo_agents.freezing.training_record import TrainingRecord
from partinfo_agents.freezing.training_wrappers import games_in, normaliser_in, wrappers_in
from partinfo_agents.freezing.zips import read_zip
from partinfo_gym import checks
from partinfo_gym.arrays import Array
from partinfo_gym.envs import stack
from partinfo_gym.generators import global_generators_restored

if TYPE_CHECKING:
    import torch
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.policies import BasePolicy
    from stable_baselines3.common.vec_env import VecNormalize

_LIBRARIES = ("stable_baselines3.", "sb3_contrib.")


@dataclass
class Network:
    """A policy as its constructor's arguments and its weights, so that equal ones pickle alike."""

    policy_class: Callable[..., BasePolicy]
    arguments: dict[str, object]
    weights: dict[str, Array]

    def build(self) -> BasePolicy:
        import torch

        with global_generators_restored():  # its first weights are random
            policy = self.policy_class(**copy.deepcopy(self.arguments))
        policy.load_state_dict({name: torch.tensor(one) for name, one in self.weights.items()})
        return policy

    @cached_property
    def predict(self) -> Callable[..., object]:
        return self.build().predict

    def __getstate__(self) -> dict[str, object]:
        """The built network is no part of its pickle."""
        return {name: part for name, part in vars(self).items() if name != "predict"}


def is_model(agent: object) -> TypeGuard[BaseAlgorithm]:
    library = sys.modules.get("stable_baselines3.common.base_class")
    return library is not None and isinstance(agent, library.BaseAlgorithm)


def policy_of_model(model: BaseAlgorithm, normalize: object, wrappers: Wrap | None) -> Policy:
    name = type(model).__name__
    network = _network(vars(model), model.policy.state_dict())
    if not (model.predict.__module__.startswith(_LIBRARIES) and _is_like(network, model.policy)):
        raise ValueError(
            f"policy must be a torch model that its policy_kwargs describe, but {name} has its own "
            "predict, a changed network or another library's; pass an object with `predict`, as "
            "in frozen(model.policy), and give any `normalize` and `wrappers` yourself"
        )
    return _policy(name, network, vars(model), model.get_env(), normalize, wrappers)


def policy_of_zip(path: str | os.PathLike[str], normalize: object, wrappers: Wrap | None) -> Policy:
    name, facts, weights = read_zip(Path(path))
    return _policy(name, _network(facts, weights), facts, None, normalize, wrappers)


def statistics_of(normalize: object) -> Statistics | None:
    if normalize is None or normalize is False:
        return None
    vec_env = checks.import_extra("stable_baselines3.common.vec_env", "rl")
    normaliser = normalize
    if isinstance(normalize, str | os.PathLike) and Path(normalize).is_file():
        try:
            normaliser = pickle.loads(Path(normalize).read_bytes())
        except (pickle.UnpicklingError, EOFError, ValueError):
            normaliser = None
    if not isinstance(normaliser, vec_env.VecNormalize):
        shown = normalize if isinstance(normalize, str | os.PathLike) else reprlib.repr(normalize)
        raise ValueError(
            f"normalize must be a VecNormalize, the path of a saved one, or False; got {shown}"
        )
    if not normaliser.norm_obs:
        return None
    running = normaliser.obs_rms
    parts = running if isinstance(running, dict) else {"": running}
    return Statistics(
        means={key: part.mean.copy() for key, part in parts.items()},
        deviations={key: np.sqrt(part.var + normaliser.epsilon) for key, part in parts.items()},
        clip=normaliser.clip_obs,
    )


def _policy(
    name: str,
    network: Network,
    facts: Mapping[str, Any],
    env: object,
    normalize: object,
    wrappers: Wrap | None,
) -> Policy:
    """`facts` are the model's attributes, which are also what its zip holds. `env` may be None."""
    record = TrainingRecord(facts)
    statistics = statistics_of(_normaliser(name, record, env) if normalize is None else normalize)
    own = wrappers_in(env, name) if wrappers is None else (wrappers,)
    games = games_in(env)
    layout = Layout.of(games[0].setting) if games and wrappers is None else None
    needs_a_clue = layout is None and not own
    mask_source: MaskSource = None
    if _takes_masks(facts["policy_class"]):
        is_shown = bool(games) and not record.got_its_env_later
        mask_source = _mask_source(name, env if is_shown else None, wrappers)
    return Policy(
        name=name,
        source=network,
        wrappers=own,
        statistics=statistics,
        observation_space=_unseeded(facts["observation_space"]),
        action_space=_unseeded(facts["action_space"]),
        layout=layout,
        leading_bits=record.leading_bits(statistics is not None) if needs_a_clue else None,
        mask_source=mask_source,
    )


def _normaliser(name: str, record: TrainingRecord, env: object) -> VecNormalize | None:
    """The one that changed its observations in training."""
    normaliser: VecNormalize | None = normaliser_in(env)
    if normaliser is None:
        is_known = record.shows_plain_observations(has_env=env is not None)
    else:
        is_known = record.shows_training_behind(normaliser)
    if not is_known:
        raise ValueError(
            f"{name} may have been trained on normalised observations, and nothing shows with "
            "which statistics; pass frozen(policy, normalize=...) with the VecNormalize of its "
            "training or the path of the saved one, or normalize=False if none changed them"
        )
    return normaliser


def _takes_masks(policy_class: type[BasePolicy]) -> bool:
    return "action_masks" in signature_of(policy_class.predict).parameters


def _mask_source(name: str, env: object, wrappers: Wrap | None) -> MaskSource:
    """`env` is the one that it was trained on, or None."""
    if env is not None:
        return "wrapper" if any(map(gives_masks, stack.layers(env))) else None
    if wrappers is None:
        raise ValueError(
            f"{name} takes action masks, and nothing shows where they came from; pass "
            f"{WITH_MASKS}, or wrappers=lambda env: env if they were the budget env's own"
        )
    return "unknown"


def _network(facts: Mapping[str, Any], weights: Mapping[str, torch.Tensor]) -> Network:
    policy_class = facts["policy_class"]
    arguments = {
        "observation_space": _unseeded(facts["observation_space"]),
        "action_space": _unseeded(facts["action_space"]),
        **facts["policy_kwargs"],
    }
    if any("lr_schedule" in signature_of(one).parameters for one in _bases(policy_class)):
        arguments["lr_schedule"] = _no_learning
    if "ortho_init" in signature_of(policy_class).parameters:
        arguments["ortho_init"] = False  # it is slow, and each episode builds the network again
    if facts.get("use_sde"):
        arguments["use_sde"] = True
    arrays = {name: tensor.cpu().numpy().copy() for name, tensor in weights.items()}
    return Network(policy_class=policy_class, arguments=arguments, weights=arrays)


def _bases(policy_class: type) -> list[type]:
    """Those with a constructor of their own, to which a subclass may pass its arguments."""
    return [one for one in policy_class.__mro__[:-1] if "__init__" in vars(one)]


def _no_learning(progress: float) -> float:
    return 0.0


def _is_like(network: Network, original: BasePolicy) -> bool:
    if not network.weights:  # a policy of another library keeps them elsewhere
        return False
    try:
        return repr(network.build()) == repr(original)  # which lists every layer
    except Exception:  # the weights have other names or shapes, or the class needs more
        return False


def _unseeded(space: gym.Space[object]) -> gym.Space[object]:
    """A copy without its generator, whose state would differ from launch to launch."""
    if isinstance(space, gym.spaces.Dict):
        return gym.spaces.Dict([(key, _unseeded(part)) for key, part in space.spaces.items()])
    twin = copy.deepcopy(space)
    vars(twin)["_np_random"] = None
    return twin
