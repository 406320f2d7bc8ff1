"""What every agent shares: decoding observations, drawing decisions, `predict` and pickling."""

from __future__ import annotations

import random
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any, SupportsFloat, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from partinfo_gym import saving
from partinfo_gym.arrays import Array, Floats, stream
from partinfo_gym.game.mechanisms import POSTED_PRICE, Action
from partinfo_gym.game.setting import ObservationLike, Setting
from partinfo_gym.legacy.agents import is_old_update

#: Raise this, and migrate in `partinfo_gym.legacy`, when an agent's attributes change.
PICKLE_VERSION = 2

#: The `info` of one round, as Gymnasium types it.
Info: TypeAlias = dict[str, Any]
#: The hidden state that Stable-Baselines3 passes to `predict`, for recurrent policies.
PolicyState: TypeAlias = tuple[Array, ...] | None


class SettingError(ValueError):
    """An agent cannot play this env. Raise it in your constructor to skip a scenario.

    Example:
        >>> try:
        ...     make_agent("etc", gym.make("PartiallyInformedAuction-v0", mask="voronoi"))
        ... except SettingError as error:
        ...     print(str(error)[:24])
        etc needs a SimHash mask
    """


class SettingWarning(UserWarning):
    """An agent can play this env, but without its guarantee.

    Example:
        >>> import warnings
        >>> env = gym.make("PartiallyInformedAuction-v0", prices="drift")
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("ignore", SettingWarning)
        ...     agent = make_agent("exp4vc", env)
    """


class Agent:
    """The class of every built-in agent. To write your own, subclass `Buyer`.

    Args:
        setting: What the agent may know.
        seed: The seed of its random choices.

    Example:
        >>> isinstance(make_agent("etc", gym.make("PartiallyInformedAuction-v0")), Agent)
        True
    """

    #: The rounds that it has learned from. They are counted only under `resample_market`.
    _rounds_learned = 0
    #: Whether `update` is the old name of `observe`. A `Buyer` has an `update` of its own.
    _update_is_observe = True

    def __init_subclass__(cls, **options: object) -> None:
        """Whichever of its two names a subclass gives to `observe`, it gets the other too."""
        super().__init_subclass__(**options)
        if not (cls._update_is_observe and is_old_update(cls.update)):
            return
        nearest = next(one for one in cls.__mro__ if vars(one).keys() & {"observe", "update"})
        if "observe" not in vars(nearest):
            setattr(cls, "observe", cls.update)  # noqa: B010
        elif "update" not in vars(nearest):
            cls.update = cls.observe

    def __init__(self, setting: Setting, seed: int | None = None) -> None:
        self.setting = setting
        seeds: list[int] = stream("agent", seed).integers(2**62, size=3).tolist()
        self._coin = random.Random(seeds[0])
        # `predict` has its own coin, so that evaluating an agent cannot change its run.
        self._predict_coin = random.Random(seeds[1])
        self._sampling_seed = seeds[2]

    def __repr__(self) -> str:
        try:
            facts = ", ".join(self._repr_facts())
        except AttributeError:  # a debugger or a traceback asks before the constructor has run
            facts = "<not initialised>"
        return f"{type(self).__name__}({facts})"

    def _repr_facts(self) -> list[str]:
        setting = self.setting
        facts = [f"n_masks={setting.n_masks}", f"dim={setting.dim}", f"horizon={setting.horizon}"]
        if setting.budget is not None:
            facts.append(f"budget={setting.budget:g}")
        return facts

    def purchase_probability(self, mask: int, price: float) -> float:
        """Give the current policy. This must not change what the agent does later.

        Args:
            mask: The mask's index.
            price: The posted price.

        Returns:
            The chance that the agent buys.
        """
        raise NotImplementedError("subclass partinfo_agents.Buyer, and write `limit`")

    def observe(self, mask: int, price: float, bought: bool, value: float, x: Floats) -> None:
        """Learn from a round at a posted price. `learn` calls it.

        Args:
            mask: The mask's index.
            price: The posted price.
            bought: Whether the item was bought.
            value: The item's value, or zero after a skip.
            x: The item's features, or zeros after a skip.
        """

    update: Callable[..., None] = observe

    @cached_property
    def shown(self) -> Setting:
        """The old name of `setting`."""
        return self.setting

    def _note_real_chance(self, chance: float) -> None:
        """Hear the real chance of buying at the latest offer, where a coin may act in its place."""

    def buys(self, mask: int, price: float) -> bool:
        return self._toss(self.purchase_probability(mask, price))

    def act(self, obs: ObservationLike) -> Action:
        """Choose an action.

        Args:
            obs: The env's observation.

        Returns:
            1 to buy or 0 to skip; in an auction, the bid.
        """
        return 1 if self._toss(self._chance_at(obs)) else 0

    def learn(
        self, obs: ObservationLike, action: ArrayLike, reward: SupportsFloat, info: Info
    ) -> None:
        """Learn from one round.

        Args:
            obs: The observation that the round began with.
            action: The action that was taken.
            reward: The reward that `env.step` returned.
            info: The info that `env.step` returned.
        """
        if self.setting.resample_market:
            self._warn_of_other_markets(sub_envs=1)
        mask, price = self._posted(obs)
        bought = POSTED_PRICE.decode(action)
        if bought and not info.get("purchased", True):
            return  # it could not pay, which says nothing of its choice
        self.observe(mask, price, bought, float(info["value"]), info["x"])

    def threshold(self, mask: int, halvings: int = 20, chance: float = 0.5) -> float:
        """The highest price at which it would buy with more than this chance, by bisection."""
        low = 0.0
        high = self.setting.max_value
        if self.purchase_probability(mask, high) > chance:
            return high
        for _ in range(halvings):
            middle = (low + high) / 2
            if self.purchase_probability(mask, middle) > chance:
                low = middle
            else:
                high = middle
        return low

    def predict(
        self,
        observation: ObservationLike,
        state: PolicyState = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = False,
    ) -> tuple[Array, PolicyState]:
        """Choose actions as a Stable-Baselines3 model does, and leave the agent unchanged.

        Args:
            observation: One observation, or a batch.
            state: It is passed back as it is.
            episode_start: It is ignored.
            deterministic: Whether a random policy takes its likelier action.

        Returns:
            The actions and `state`.
        """
        batch = self.setting.split(observation)
        if batch is None:
            return np.array(self._would_buy(observation, deterministic), dtype=np.int64), state
        actions = [self._would_buy(obs, deterministic) for obs in batch]
        return np.array(actions, dtype=np.int64), state

    def _would_buy(self, obs: ObservationLike, deterministic: bool) -> bool:
        chance = self._chance_at(obs)
        if deterministic:
            return chance > 0.5
        return chance > self._predict_coin.random()

    def _warn_of_other_markets(self, sub_envs: int) -> None:
        """Count a round, and warn once if it learns from more than one episode's market."""
        if self._rounds_learned > self.setting.horizon:
            return
        self._rounds_learned += 1
        if sub_envs > 1 or self._rounds_learned > self.setting.horizon:
            self._rounds_learned = self.setting.horizon + 1
            warnings.warn(
                f"{type(self).__name__} is learning from several episodes, but under "
                "resample_market each has a market of its own unless reset keeps the last; "
                "make a new agent for each episode that has a new market",
                SettingWarning,
                stacklevel=3,
            )

    def _chance_at(self, obs: ObservationLike) -> float:
        mask, price = self._posted(obs)
        return self.purchase_probability(mask, price)

    def _posted(self, obs: ObservationLike) -> tuple[int, float]:
        offer = self.setting.read(obs)
        return offer.mask, offer.price or 0.0

    def _toss(self, chance: float) -> bool:
        """A sure decision uses no random number."""
        if chance >= 1:
            return True
        return chance > 0 and self._coin.random() < chance

    def __getstate__(self) -> dict[str, object]:
        return {"version": PICKLE_VERSION, "attributes": vars(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(saving.current("agent", state, PICKLE_VERSION)["attributes"])


class BudgetedAgent(Agent):
    """A buyer that minds its budget. A subclass gives `wants`."""

    def __init__(self, setting: Setting, seed: int | None = None) -> None:
        super().__init__(setting, seed)
        assert setting.budget is not None
        self._budget = setting.budget
        self._episode_rounds = setting.horizon

    def wants(self, mask: int, price: float, money: float, later_rounds: int) -> float:
        """The chance of buying, with this much money and this many rounds after this one."""
        raise NotImplementedError

    def _chance_at(self, obs: ObservationLike) -> float:
        mask, _, price, money, rounds = self.setting.read(obs)
        assert price is not None and money is not None and rounds is not None
        if price > money * (1 + 2**-23):  # the share is rounded, so the env settles a close call
            return 0.0
        return self.wants(mask, price, money, max(rounds - 1, 0))
