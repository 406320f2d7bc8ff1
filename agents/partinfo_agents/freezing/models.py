"""The policy of a Stable-Baselines3 model or of its zip, without all that trains it."""

from __future__ import annotations

import copy
import inspect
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

from partinfo_agents.freezing.policy import Layout, Policy, Statistics, Wrap
from partinfo_agents.freezing.training_wrappers import games_in, normaliser_in, wrappers_in
from partinfo_gym import checks
from partinfo_gym.arrays import Array
from partinfo_gym.generators import global_generators_restored

if TYPE_CHECKING:
    import torch
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.policies import BasePolicy

_LIBRARIES = ("stable_baselines3.", "sb3_contrib.")
#: A zip does not name its algorithm. This is the first name whose attributes it has.
_ALGORITHMS = {
    "QRDQN": {"n_quantiles"},
    "DQN": {"exploration_fraction"},
    "PPO": {"clip_range"},
    "TRPO": {"cg_max_steps"},
    "A2C": {"gae_lambda"},
    "TQC": {"top_quantiles_to_drop_per_net"},
    "SAC": {"target_entropy", "target_update_interval"},
}
_KINDS_OF_PPO = {"recurrent": "RecurrentPPO", "maskable": "MaskablePPO"}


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
        """Playing builds the network, but must not seem to have changed the policy."""
        return {name: part for name, part in vars(self).items() if name != "predict"}


def is_model(agent: object) -> TypeGuard[BaseAlgorithm]:
    library = sys.modules.get("stable_baselines3.common.base_class")
    return library is not None and isinstance(agent, library.BaseAlgorithm)


def policy_of_model(model: BaseAlgorithm, normalize: object, wrappers: Wrap | None) -> Policy:
    name = type(model).__name__
    network = _network(vars(model), model.policy.state_dict())
    if not (model.predict.__module__.startswith(_LIBRARIES) and _is_like(network, model.policy)):
        raise ValueError(
            f"policy must be a model that its policy_kwargs describe, but {name} has its own "
            "predict or a changed network; pass an object with `predict`, such as model.policy, "
            "and give any `normalize` and `wrappers` yourself"
        )
    env = model.get_env()
    if normalize is None:
        normalize = normaliser_in(env)
    own = wrappers_in(env, name) if wrappers is None else (wrappers,)
    games = games_in(env)
    layout = Layout.of(games[0].setting) if games and wrappers is None else None
    return _policy(name, network, vars(model), normalize, own, layout)


def policy_of_zip(path: str | os.PathLike[str], normalize: object, wrappers: Wrap | None) -> Policy:
    file = zip_at(Path(path))
    if file is None:
        raise ValueError(f"policy must be the path of a model's zip, but there is no file {path}")
    saving = checks.import_extra("stable_baselines3.common.save_util", "rl")
    facts, parameters, _ = saving.load_from_zip_file(file, device="cpu")
    if not facts or "policy_class" not in facts or "policy" not in parameters:
        raise ValueError(f"policy must be a zip from a model's `save`, but {file} holds no model")
    network = _network(facts, parameters["policy"])
    own = () if wrappers is None else (wrappers,)
    return _policy(_algorithm_of(facts) or file.stem, network, facts, normalize, own, layout=None)


def zip_at(path: Path) -> Path | None:
    """A model's `save` adds the suffix, so users leave it out."""
    return next(filter(os.path.isfile, [path, Path(f"{path}.zip")]), None)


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
    normalize: object,
    wrappers: tuple[Wrap, ...],
    layout: Layout | None,
) -> Policy:
    """`facts` are the model's attributes, which are also what its zip holds."""
    if normalize is None and _seems_normalised(facts):
        raise ValueError(
            f"{name} seems to have been trained on normalised observations, but their statistics "
            "are not part of the model; pass frozen(policy, normalize=...) with its VecNormalize "
            "or the path of the saved one, or normalize=False if no VecNormalize changed them"
        )
    statistics = statistics_of(normalize)
    last = facts.get("_last_original_obs" if statistics else "_last_obs")
    needs_a_clue = layout is None and not wrappers and isinstance(last, np.ndarray)
    return Policy(
        name=name,
        source=network,
        wrappers=wrappers,
        statistics=statistics,
        observation_space=_unseeded(facts["observation_space"]),
        action_space=_unseeded(facts["action_space"]),
        layout=layout,
        leading_bits=_leading_bits(np.asarray(last)) if needs_a_clue else None,
    )


def _seems_normalised(facts: Mapping[str, Any]) -> bool:
    """A model keeps its last observations, both as it saw them and as they were."""
    seen = facts.get("_last_obs")
    original = facts.get("_last_original_obs")
    if original is None:
        return False
    if isinstance(seen, np.ndarray):
        return _leading_bits(seen) == 0
    if "buffer_size" not in facts:  # an on-policy model keeps originals only behind VecNormalize
        return True
    # Without a VecNormalize, an off-policy model's originals are those of the step before.
    if not isinstance(seen, Mapping) or "mask" not in seen:
        return False
    is_same = {key: np.array_equal(seen[key], original[key]) for key in seen}
    return is_same["mask"] and not all(is_same.values())


def _leading_bits(observations: Array) -> int:
    is_bit = np.isin(observations.reshape(len(observations), -1), (0, 1)).all(axis=0)
    return int(is_bit.cumprod().sum())


def _network(facts: Mapping[str, Any], weights: Mapping[str, torch.Tensor]) -> Network:
    policy_class = facts["policy_class"]
    arguments = {
        "observation_space": _unseeded(facts["observation_space"]),
        "action_space": _unseeded(facts["action_space"]),
        **facts["policy_kwargs"],
    }
    if any("lr_schedule" in inspect.signature(one).parameters for one in _bases(policy_class)):
        arguments["lr_schedule"] = _no_learning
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
    try:
        return repr(network.build()) == repr(original)  # which lists every layer
    except RuntimeError:  # the weights have other names or shapes
        return False


def _unseeded(space: gym.Space[object]) -> gym.Space[object]:
    """A copy without its generator, whose state would differ from launch to launch."""
    if isinstance(space, gym.spaces.Dict):
        return gym.spaces.Dict([(key, _unseeded(part)) for key, part in space.spaces.items()])
    twin = copy.deepcopy(space)
    vars(twin)["_np_random"] = None
    return twin


def _algorithm_of(facts: Mapping[str, Any]) -> str | None:
    for base in facts["policy_class"].__mro__:
        for word, name in _KINDS_OF_PPO.items():
            if base.__module__.startswith(f"sb3_contrib.common.{word}"):
                return name
    return next((name for name, marks in _ALGORITHMS.items() if marks <= facts.keys()), None)
