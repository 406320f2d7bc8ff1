"""What every agent shares: decoding observations, drawing decisions, `predict` and pickling."""

from __future__ import annotations

import random
from dataclasses import dataclass
from typing import Any

import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import Floats, Indices, stream
from partinfo_gym.envs.actions import is_purchase
from partinfo_gym.envs.auction import Auction
from partinfo_gym.envs.observations import BudgetDecoder, Decoder, Observation, SealedDecoder

#: Raise this, and migrate in `Agent.__setstate__`, when an agent's attributes change.
PICKLE_VERSION = 1


class SettingError(ValueError):
    """The agent cannot play this market."""


class SettingWarning(UserWarning):
    """The agent can play this market, but its guarantee does not hold there."""


@dataclass(frozen=True)
class Shown:
    """What the observation space tells any buyer, and the rules that it plays by."""

    n_masks: int
    #: None if a mask is only an index.
    bits: int | None
    max_value: float
    #: Money an episode, and the episode's rounds. Both are None if there is no budget.
    budget: float | None = None
    episode_rounds: int | None = None
    #: None at a posted price.
    auction: Auction | None = None


def _decoder(shown: Shown) -> Decoder:
    if shown.auction:
        return SealedDecoder(shown.n_masks, shown.bits, shown.budget is not None)
    return (Decoder if shown.budget is None else BudgetDecoder)(shown.n_masks, shown.bits)


class Agent:
    """A buyer. A subclass gives `purchase_probability` and, if it learns, `update`."""

    def __init__(self, shown: Shown, seed: int | None = None) -> None:
        self.shown = shown
        self._decode = _decoder(shown)
        coin, predict_coin, self._sampling_seed = (
            stream("agent", seed).integers(2**62, size=3).tolist()
        )
        # `predict` has its own coin, so that evaluating an agent cannot change its run.
        self._coin, self._predict_coin = random.Random(coin), random.Random(predict_coin)

    def purchase_probability(self, mask: int, price: float) -> float:
        """The current policy. It must not change what the agent does later."""
        raise NotImplementedError

    def update(self, mask: int, price: float, bought: bool, value: float, x: Floats) -> None:
        """Learn from a round. `value` and `x` are zero unless the item was bought."""

    def buys(self, mask: int, price: float) -> bool:
        return self._toss(self.purchase_probability(mask, price))

    def act(self, obs: Observation) -> int:
        return 1 if self._toss(self._chance_at(obs)) else 0

    def learn(self, obs: Observation, action: Any, reward: float, info: dict[str, Any]) -> None:
        (mask, price), bought = self._decode(obs), is_purchase(action)
        if bought and self.shown.budget is not None and not info["purchased"]:
            return  # it could not pay, which says nothing of its choice
        self.update(mask, price, bought, float(info["value"]), info["x"])

    def threshold(self, mask: int, halvings: int = 20, chance: float = 0.5) -> float:
        """The highest price at which it would buy with more than this chance, by bisection."""
        low, high = 0.0, self.shown.max_value
        if self.purchase_probability(mask, high) > chance:
            return high
        for _ in range(halvings):
            middle = (low + high) / 2
            buys = self.purchase_probability(mask, middle) > chance
            low, high = (middle, high) if buys else (low, middle)
        return low

    def predict(
        self,
        observation: Observation,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Indices, Any]:
        """Actions for one observation or a batch, as in Stable-Baselines3. Nothing is learned."""
        batch = self._decode.split(observation)
        actions = [
            self._chance_at(obs) > (0.5 if deterministic else self._predict_coin.random())
            for obs in ([observation] if batch is None else batch)
        ]
        return np.array(actions[0] if batch is None else actions, dtype=np.int64), state

    def _chance_at(self, obs: Observation) -> float:
        return self.purchase_probability(*self._decode(obs))

    def _toss(self, chance: float) -> bool:
        return chance >= 1 or (chance > 0 and self._coin.random() < chance)

    def __getstate__(self) -> dict[str, Any]:
        return {"version": PICKLE_VERSION, "attributes": vars(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        checks.format_version("this saved agent", state["version"], PICKLE_VERSION)
        vars(self).update(state["attributes"])


class Planner(Agent):
    """A buyer that minds its budget. A subclass gives `wants`."""

    _decode: BudgetDecoder

    def __init__(self, shown: Shown, seed: int | None = None) -> None:
        super().__init__(shown, seed)
        assert shown.budget is not None and shown.episode_rounds is not None
        self._budget, self._episode_rounds = shown.budget, shown.episode_rounds

    def wants(self, mask: int, price: float, money: float, later_rounds: int) -> float:
        """The chance of buying, with this much money and this many rounds after this one."""
        raise NotImplementedError

    def _chance_at(self, obs: Observation) -> float:
        (mask, price), (money, rounds) = self._decode(obs), self._decode.shares(obs)
        money *= self._budget
        if price > money * (1 + 2**-23):  # the share is rounded, so the env settles a close call
            return 0.0
        return self.wants(mask, price, money, max(round(rounds * self._episode_rounds) - 1, 0))
