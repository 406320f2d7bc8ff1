"""`frozen`: a policy that is already trained, as an agent that never learns."""

from __future__ import annotations

import dataclasses
import os
import reprlib
from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, NoReturn, TypeAlias, TypedDict, overload

import gymnasium as gym

from partinfo_agents.freezing.calling import Convention
from partinfo_agents.freezing.models import is_model, policy_of_model, policy_of_zip, statistics_of
from partinfo_agents.freezing.player import Player, Thawed, thawed
from partinfo_agents.freezing.policy import BatchedPolicy, Layout, Policy, Wrap
from partinfo_agents.freezing.training_markets import KnownTraining, TrainingMarkets
from partinfo_agents.freezing.trial import Trial, rounds_like
from partinfo_gym import ObserveLastRound, ObserveVectorLastRound, checks
from partinfo_gym.copying.snapshot import Snapshot
from partinfo_gym.envs.base import single_env_of
from partinfo_gym.generators import global_generators_restored
from partinfo_gym.markets.describe import name_of

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecNormalize
    from typing_extensions import Unpack

Normalize: TypeAlias = "str | os.PathLike[str] | VecNormalize | bool | None"
_MAX_POLICIES = 100


class CopyError(ValueError):
    """A policy cannot be pickled."""


class Frozen:
    """What `frozen` returns. Like any agent, it is called with an env and a seed."""

    def __init__(self, policy: Policy, markets: KnownTraining) -> None:
        #: The default label in results.
        self.__name__ = policy.name
        self.markets = markets
        #: The fields of its snapshot. A set is a sorted list, which pickles alike at any launch.
        self._saved: dict[str, object] = {
            name: sorted(part) if isinstance(part, frozenset) else part
            for name, part in vars(_snapshot_of(policy)).items()
        }

    def __call__(self, env: gym.Env[Any, Any], seed: int | None = None) -> Player:
        inner = single_env_of(env)
        game = (Layout.of(inner.game.setting), inner.game.obs_mode)
        if game not in self._conventions:
            with inner.unwatched():
                self._conventions[game] = self.trial_on(env).convention
        return Player(thaw=self.thaw, convention=self._conventions[game], env=env)

    def trial_on(self, env: gym.Env[Any, Any]) -> Trial:
        """It raises `SettingError` if the policy does not fit `env`, which it leaves alone."""
        return Trial(self.thaw, rounds_like(env))

    def thaw(self) -> AbstractContextManager[Thawed]:
        return thawed(self.snapshot)

    def plays_in_batches(self) -> bool:
        with self.thaw() as (policy, _):
            return policy.is_batched and not policy.has_other_wrappers

    def __repr__(self) -> str:
        return f"frozen({self.__name__})"

    def __getstate__(self) -> dict[str, object]:
        """Which other modules the caller had imported is no part of the policy."""
        saved = self._saved | {"left_behind": []}
        return {"__name__": self.__name__, "markets": self.markets, "_saved": saved}

    @cached_property
    def _conventions(self) -> dict[tuple[Layout, str], Convention]:
        """What the trials have found, by the game's observations. Each market has a new env."""
        return {}

    @cached_property
    def snapshot(self) -> Snapshot:
        fields: dict[str, Any] = {
            name: frozenset(part) if isinstance(part, list) else part
            for name, part in self._saved.items()
        }
        return Snapshot(**fields)


class Retrained:
    """What `frozen` returns for a list: one agent, with a policy for each training seed."""

    def __init__(self, policies: Sequence[Frozen]) -> None:
        checks.integer("the number of policies", len(policies), 1, _MAX_POLICIES)
        digests = [policy.snapshot.digest for policy in policies]
        for place, digest in enumerate(digests):
            if digest in digests[:place]:
                raise ValueError(
                    f"policies {digests.index(digest)} and {place} are the same, so they would "
                    "hide the spread between training seeds; give each training's own network"
                )
        self.policies = tuple(policies)
        self.__name__ = policies[0].__name__

    def __call__(self, env: gym.Env[Any, Any], seed: int | None = None) -> NoReturn:
        raise ValueError(self.refusal)

    @property
    def refusal(self) -> str:
        return (
            f"{self!r} is {len(self.policies)} policies, which only compare, score and sweep "
            "take; here, give one of its `policies`"
        )

    def __repr__(self) -> str:
        return f"frozen([{', '.join(policy.__name__ for policy in self.policies)}])"


class _Options(TypedDict, total=False):
    normalize: Normalize
    wrappers: Wrap | type[ObserveVectorLastRound] | None
    state: str | Literal[False] | None
    new_markets: bool
    batched: bool


@overload
def frozen(  # type: ignore[overload-overlap]
    policy: list[Any] | tuple[Any, ...], **options: Unpack[_Options]
) -> Retrained: ...
@overload
def frozen(policy: object, **options: Unpack[_Options]) -> Frozen: ...
def frozen(
    policy: object,
    *,
    normalize: Normalize = None,
    wrappers: Wrap | type[ObserveVectorLastRound] | None = None,
    state: str | Literal[False] | None = None,
    new_markets: bool = False,
    batched: bool = False,
) -> Frozen | Retrained:
    """Make an agent for `compare` and `score` from a trained policy. It never learns.

    It copies the policy now, with torch's modules in evaluation mode. Every episode plays a new
    copy, so no memory outlasts one. If a model still has the env of its training, in this process,
    then its market, its `VecNormalize`, `ObserveLastRound`, `VecFrameStack` and any rescaling of
    bids are read from there. A zip holds none of these. Loading a zip, saved statistics or a
    pickled policy runs code, so load only files that you trust.

    Args:
        policy: A model of Stable-Baselines3 or sb3-contrib, the path of its zip, anything with
            `predict`, or a function from an observation to an action. A list of those is one
            agent that was trained with several seeds. Its results are the means over them, and
            its intervals cover their spread. The list may hold policies that are already frozen.
        normalize: The `VecNormalize` that it was trained behind, or the path of the saved one.
            False says that there was none.
        wrappers: A function that puts all the policy's Gymnasium wrappers around a new env, such
            as `ObserveLastRound`. It replaces those that are read from a model's env.
        state: If the policy returns a pair, the name of the parameter that gets the second item
            in the next round. False says that the item is no state. By default it is the parameter
            `state`, or the one that a short trial finds, and an error asks where neither shows it.
        new_markets: Whether it is meant to play markets that it was not trained on. Otherwise
            such a run is refused. If the training market is unknown, runs on several markets
            draw a warning, unless they have `resample_market`, as those of meta-v1 do. A model
            whose own env has `resample_market` does not need the flag.
        batched: Whether it takes a row for each episode, and returns an action for each. A run's
            episodes then play side by side, which is much quicker and gives the same result.
            With other wrappers than `ObserveLastRound`, it gets batches of one.

    Returns:
        An agent that is labelled with the policy's name, such as "PPO".

    Example:
        >>> cheap = frozen(lambda obs: obs[-1] < 0.5)
        >>> runs = compare({"cheap": cheap}, seeds=2, market_seed=0, horizon=100, workers=0)
        >>> [run["regret"] < 10 for run in runs]
        [True, True]
    """
    if isinstance(policy, list | tuple):
        options = _Options(
            normalize=normalize,
            wrappers=wrappers,
            state=state,
            new_markets=new_markets,
            batched=batched,
        )
        return Retrained([_one_of_several(one, options) for one in policy])
    new_markets = checks.flag("new_markets", new_markets)
    batched = checks.flag("batched", batched)
    wrap = _checked_wrappers(wrappers)
    if not (state is None or state is False or (isinstance(state, str) and state.isidentifier())):
        raise ValueError(f"state must be a parameter's name, or False; got {reprlib.repr(state)}")
    owner = getattr(policy, "__self__", None)
    if is_model(owner) and policy == owner.predict:  # the model knows how it was trained
        policy = owner
    markets: KnownTraining = TrainingMarkets()
    with global_generators_restored():
        if isinstance(policy, str | os.PathLike):
            described = policy_of_zip(policy, normalize, wrap)
        elif is_model(policy):
            described = policy_of_model(policy, normalize, wrap)
            markets = TrainingMarkets.of(policy)
        else:
            described = _own_policy(policy, normalize, wrap)
        if state is not None:
            described = dataclasses.replace(described, state=state)
            Convention.of(described.predict, state)  # it checks the name
        if batched:
            described = BatchedPolicy(**vars(described))
        if new_markets and isinstance(markets, TrainingMarkets):
            markets = None
        return Frozen(described, markets)


def _one_of_several(policy: object, options: _Options) -> Frozen:
    if isinstance(policy, list | tuple):
        raise ValueError(f"policy must be a flat list, but it holds {reprlib.repr(policy)}")
    if not isinstance(policy, Frozen):
        return frozen(policy, **options)
    for name, option in options.items():
        if option != checks.signature(frozen).parameters[name].default:
            raise ValueError(f"{policy!r} is already frozen, so it cannot take {name}={option!r}")
    return policy


def _checked_wrappers(wrappers: Any) -> Wrap | None:
    """A run picks the single or the vector form of the last round's wrapper by itself."""
    if wrappers is ObserveVectorLastRound:
        return ObserveLastRound
    if wrappers is not None and (not callable(wrappers) or isinstance(wrappers, gym.Env)):
        raise ValueError(
            "wrappers must be a function that wraps an env, such as ObserveLastRound; "
            f"got {reprlib.repr(wrappers)}"
        )
    wrap: Wrap | None = wrappers
    return wrap


def _own_policy(policy: object, normalize: object, wrappers: Wrap | None) -> Policy:
    predict = getattr(policy, "predict", policy)
    if isinstance(policy, type | Frozen | Retrained) or not callable(predict):
        raise ValueError(
            "policy must be a trained model, the path of its zip, an object with `predict`, or a "
            f"function of the observation; got {reprlib.repr(policy)}"
        )
    name = name_of(policy)
    return Policy(
        name="policy" if name == "<lambda>" else name,
        source=policy,
        wrappers=() if wrappers is None else (wrappers,),
        statistics=statistics_of(normalize),
        observation_space=getattr(policy, "observation_space", None),
        action_space=getattr(policy, "action_space", None),
    )


def _snapshot_of(policy: Policy) -> Snapshot:
    try:
        return Snapshot.of(policy)
    except Exception as error:  # pickling runs the user's code
        raise CopyError(
            f"policy must be one that can be copied, but pickling {policy.name} raised {error!r}; "
            "leave out what cannot be pickled, or load it when the policy is first called, which "
            "is once in each episode"
        ) from error
