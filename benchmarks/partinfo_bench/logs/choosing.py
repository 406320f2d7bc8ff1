"""An agent's side of a logged round: its choice, the chance of that, and learning."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple, TypeAlias, TypeGuard

import gymnasium as gym
from numpy.typing import ArrayLike

from partinfo_agents.base import Agent, Info
from partinfo_agents.buyer import Buyer
from partinfo_agents.forms import FREEZE_IT, AgentForm, form_of
from partinfo_bench.runs.new_markets import agents_seeds
from partinfo_bench.runs.playing import Learner
from partinfo_gym.arrays import stream
from partinfo_gym.envs.single import PartiallyInformedAuctionEnv
from partinfo_gym.game.mechanisms import POSTED_PRICE
from partinfo_gym.game.setting import Observation

_TRAIN_FIRST = "train it first, and pass partinfo_agents.frozen(policy)"
#: Whether to buy, and the chance that it had of choosing to.
Decision: TypeAlias = tuple[bool, float]


class LoggedStep(NamedTuple):
    """What the env itself returned, beneath any wrappers."""

    obs: Observation
    reward: float
    info: Info


class LoggedEnv(PartiallyInformedAuctionEnv):
    """It takes only the action that is being logged, and `reset` shows the current offer again."""

    _hides_family = True

    def __init__(self, seed: int, rounds: int, **arguments: Any) -> None:
        super().__init__(**arguments)
        self.action_space.seed(int(stream("action space", seed).integers(2**62)))
        self._seed = seed
        self._agents_seed = seed
        self._seeds_of_new_agents = agents_seeds(seed)
        #: Those that one agent plays, which is what the runner's env tells an agent too.
        self.total_rounds = self.horizon if self.game.source.varies else rounds
        self.episodes = self.total_rounds // self.horizon
        self._allowed: bool | None = None
        self._latest: LoggedStep | None = None

    def begin_episode(self) -> None:
        super().reset(seed=self._seed if self._offers is None else None)
        if self.game.source.varies:
            self._agents_seed = next(self._seeds_of_new_agents)

    def skip_episode(self) -> None:
        """Draw all that playing the next episode would."""
        self.begin_episode()
        assert self._offers is not None
        self._offers.stream.rest()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, Info]:
        return self.observation(), self._with_any_action_mask(self.account.initial_info())

    def seed_for_agent(self, seed: int | None) -> int:
        return self._agents_seed if seed is None else seed

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, Info]:
        if self._allowed is None:
            raise ValueError(
                f"agent steps the env itself, so no coin could act in its place; {_TRAIN_FIRST}"
            )
        if POSTED_PRICE.decode(action) != self._allowed:
            raise ValueError("wrappers must pass each action on unchanged, or it cannot be logged")
        self._allowed = None
        obs, reward, terminated, truncated, info = super().step(action)
        self._latest = LoggedStep(obs=obs, reward=reward, info=info)
        return obs, reward, terminated, truncated, info

    def play(self, buys: bool, through: gym.Env[Any, Any]) -> tuple[Observation, LoggedStep]:
        """One round, through any wrappers. It gives their next observation too."""
        self._allowed = buys
        self._latest = None
        shown = through.step(int(buys))[0]
        if self._latest is None:
            raise ValueError("wrappers must wrap the env that they are given, and pass steps on")
        return shown, self._latest


def states_its_chance(agent: object) -> TypeGuard[Agent]:
    """Whether its `act` is one of our two, which toss a coin with the chance `_chance_at`."""
    if not isinstance(agent, Agent):
        return False
    return getattr(agent.act, "__func__", None) in (Agent.act, Buyer.act)


class Chooser:
    """One agent in one episode, in any of the forms that can be logged."""

    def __init__(
        self,
        env: gym.Env[Any, Any],
        act: Callable[[Observation], ArrayLike],
        learner: Learner | None = None,
    ) -> None:
        #: With a frozen policy's wrappers.
        self.env = env
        self._act = act
        self._learner = learner
        self._stating = learner if states_its_chance(learner) else None

    def choose(self, obs: Observation) -> Decision:
        """If the agent states no chance, then given its draws its choice is certain."""
        if self._stating is not None:
            chance = float(self._stating._chance_at(obs))
            buys = self._stating._toss(chance)
            return buys, min(max(chance, 0.0), 1.0)
        buys = POSTED_PRICE.decode(self._act(obs))
        return buys, float(buys)

    def learn(self, obs: Observation, buys: bool, chance: float, step: LoggedStep) -> None:
        """From the action that was taken, and the chance of buying with the coin counted in."""
        if self._stating is not None:
            self._stating._note_real_chance(chance)
        if self._learner is not None:
            self._learner.learn(obs, int(buys), step.reward, step.info)


@contextmanager
def chooser_for(agent: Any, env: LoggedEnv) -> Iterator[Chooser]:
    match form_of(agent):
        case AgentForm.PLAYER:
            with agent.episode() as episode:
                yield Chooser(episode.env, episode.act)
        case AgentForm.LEARNER:
            yield Chooser(env, agent.act, learner=agent)
        case AgentForm.MODEL:
            raise ValueError(
                f"agent is a {type(agent).__name__} model, which would learn from its own choice "
                f"where a coin acted in its place; {_TRAIN_FIRST}"
            )
        case _:
            raise ValueError(
                f"agent must have `act` and `learn`, got {type(agent).__name__}; {FREEZE_IT}"
            )
