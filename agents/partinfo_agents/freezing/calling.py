"""Calling a policy: which arguments it gets, and passing back the state that it returns."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from inspect import Parameter, Signature
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from partinfo_gym import checks
from partinfo_gym.arrays import Array, Flags, Indices
from partinfo_gym.game.setting import Observation

Predict: TypeAlias = Callable[..., object]
#: The parameter that takes the state, False if none does, or None if the user has not said.
StateChoice: TypeAlias = str | Literal[False] | None

#: A parameter with one of these names, or `state`, has Stable-Baselines3's meaning.
_OPTIONS = frozenset(("deterministic", "episode_start", "action_masks"))
_VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
_ANYTHING = Signature([Parameter("args", _VARIADIC[0]), Parameter("kwargs", _VARIADIC[1])])


def is_network(thing: object) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(thing, torch.nn.Module)


def signature_of(function: Callable[..., object]) -> Signature:
    """A torch module passes its arguments on to `forward`. Compiled code may have no signature."""
    if is_network(function):
        function = getattr(function, "forward", function)
    try:
        return checks.signature(function)
    except (TypeError, ValueError):
        return _ANYTHING


@dataclass(frozen=True)
class Convention:
    """How a policy is called. Its first parameter always gets the observation."""

    #: Those of `_OPTIONS` that it gets.
    options: frozenset[str]
    #: The parameter that gets back the second item of a pair that it returned.
    state: Parameter | None
    #: Where there is none, those that might. A returned state then has no sure place.
    spare: tuple[Parameter, ...]
    #: Whether it gets `deterministic` only because it has `**kwargs`, which may refuse that.
    is_hopeful: bool
    #: Whether its observations and answers have a row for each episode.
    is_batched: bool

    @classmethod
    def of(
        cls, predict: Predict, chosen: StateChoice = None, is_batched: bool = False
    ) -> Convention:
        """All that its signature shows. A trial settles the rest."""
        parameters = signature_of(predict).parameters.values()
        takes_any = any(one.kind is Parameter.VAR_KEYWORD for one in parameters)
        named = {one.name: one for one in list(parameters)[1:] if one.kind not in _VARIADIC}
        state = _state_among(named, chosen, takes_any)
        options = _OPTIONS.intersection(named) - {chosen}
        spare = []
        if state is None and chosen is None:
            spare = [one for name, one in named.items() if name not in _OPTIONS]
            if takes_any:
                spare.append(_keyword("state"))
        is_hopeful = takes_any and "deterministic" not in named
        return cls(
            options=options | {"deterministic"} if is_hopeful else options,
            state=state,
            spare=tuple(spare),
            is_hopeful=is_hopeful,
            is_batched=is_batched,
        )

    def with_state(self, state: Parameter | None) -> Convention:
        """With None, what it returns beside the action is dropped."""
        return replace(self, state=state, spare=())

    @property
    def required(self) -> list[Parameter]:
        """The spare parameters that have no default."""
        return [one for one in self.spare if one.default is Parameter.empty]

    def without_hope(self) -> Convention:
        return replace(self, options=self.options - {"deterministic"}, is_hopeful=False)

    def unclear_state(self) -> ValueError:
        names = [one.name for one in self.spare]
        return ValueError(
            "policy returns a second item beside its action, and nothing shows whether that is a "
            f"state for its parameter {' or '.join(names)}; name the one that takes it, as in "
            f"frozen(policy, state={names[-1]!r}), or pass state=False if it is no state"
        )


def _state_among(
    named: dict[str, Parameter], chosen: StateChoice, takes_any: bool
) -> Parameter | None:
    if chosen is False:
        return None
    if chosen is None:
        return named.get("state")
    if chosen not in named and not takes_any:
        raise ValueError(
            "state must be False, or a parameter of the policy after the observation "
            f"({', '.join(named) or 'it has none'}); got {chosen!r}"
        )
    return named.get(chosen, _keyword(chosen))


def _keyword(name: str) -> Parameter:
    return Parameter(name, Parameter.KEYWORD_ONLY, default=None)


def rows_of(obs: Observation, rows: Indices | None) -> Observation:
    """Some rows of a batch. With `np.newaxis`, one observation as a batch."""
    if isinstance(obs, dict):
        return {key: np.asarray(part)[rows] for key, part in obs.items()}
    return obs[rows]


class Caller:
    """The calls of one episode, or of a batch of episodes that begin together."""

    def __init__(self, predict: Predict, convention: Convention) -> None:
        self._predict = predict
        self._convention = convention
        self._is_first = True
        #: What the policy last returned beside its action.
        self.state: object = None
        #: Until it returns one, its parameter keeps any default that it has.
        self._has_state = bool(convention.state and convention.state.default is Parameter.empty)

    def action(self, obs: Observation, masks: Flags | None = None) -> ArrayLike:
        """For one episode. A batched policy gets a batch of one."""
        if not self._convention.is_batched:
            return self._answer(obs, masks, rows=1)
        batch = rows_of(obs, np.newaxis)
        action: ArrayLike = self.actions(batch, None if masks is None else masks[np.newaxis], 1)[0]
        return action

    def actions(self, obs: Observation, masks: Flags | None, rows: int) -> Array:
        """A batched policy's, as a copy with one number for each row."""
        answer = np.asarray(self._answer(obs, masks, rows))
        was_squeezed = rows == 1 and not answer.shape
        if answer.shape not in ((rows,), (rows, 1)) and not was_squeezed:
            raise ValueError(
                f"with batched=True, policy must return an action for each of its {rows} row(s), "
                f"got shape {answer.shape}"
            )
        return answer.flatten()

    def _answer(self, obs: Observation, masks: Flags | None, rows: int) -> ArrayLike:
        convention = self._convention
        arguments: list[object] = [obs]
        keywords = self._options(masks, rows)
        if convention.state and self._has_state:
            if convention.state.kind is Parameter.POSITIONAL_ONLY:
                arguments.append(self.state)
            else:
                keywords[convention.state.name] = self.state
        answer: Any = self._predict(*arguments, **keywords)
        self._is_first = False
        if isinstance(answer, tuple) and len(answer) == 2:
            answer, self.state = answer
            self._has_state = True
            if convention.spare and self.state is not None:
                raise convention.unclear_state()
        action: ArrayLike = answer  # the env checks it
        return action

    def _options(self, masks: Flags | None, rows: int) -> dict[str, object]:
        wanted = self._convention.options
        options: dict[str, object] = {}
        if "deterministic" in wanted:
            options["deterministic"] = True
        if "episode_start" in wanted:
            options["episode_start"] = np.full(rows, self._is_first)
        if "action_masks" in wanted and masks is not None:
            options["action_masks"] = masks
        return options
