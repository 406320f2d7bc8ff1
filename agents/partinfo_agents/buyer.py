"""The base class for your own agent."""

from __future__ import annotations

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from partinfo_agents.base import Agent
from partinfo_agents.random_limits import mean_over_draws
from partinfo_gym.arrays import Floats, stream
from partinfo_gym.envs.describe import adapter_of, describe
from partinfo_gym.game.setting import Observation, Offer, Setting


class Outcome(NamedTuple):
    """What a round showed the buyer. A field is None where the round does not show it.

    Attributes:
        bought: Whether the buyer got the item.
        paid: The payment, which is 0 if it did not.
        value: The item's value to the buyer.
        x: The item's features.
        rival_bid: In an auction, the top rival bid.
        report: Under private reports, the noisy total value of each mask, if a report arrived.
        report_purchases: The buyer's own purchases under each mask, in that report's rounds.
        report_rounds: The first round that it covers, and the one after its last.

    Example:
        >>> Outcome(bought=False, paid=0.0).value is None
        True
    """

    bought: bool
    paid: float
    value: float | None = None
    x: Floats | None = None
    rival_bid: float | None = None
    report: Floats | None = None
    report_purchases: Floats | None = None
    report_rounds: tuple[int, int] | None = None


class Buyer(Agent):
    """Write `limit` and `update`, and get `act`, `learn`, `predict` and pickling on every env.

    Args:
        env: Any env that `partinfo_gym.describe` takes. The buyer keeps only its `Setting`.
        seed: The seed of `rng`.

    Attributes:
        setting: What the buyer may know.
        rng: A NumPy generator of its own, which is independent of the items.

    Example:
        >>> class Thrifty(Buyer):
        ...     def limit(self, offer):
        ...         return self.setting.max_value / 4
        >>> Thrifty(gym.make("PartiallyInformedAuction-v0", bits=2)).act([1, 0, 0.2])
        1
    """

    #: The latest observation and its offer, so that `learn` need not decode it again.
    _acted_on: tuple[Any, Any] = (None, None)
    _update_is_observe = False

    def __init__(self, env: Any, seed: int | None = None) -> None:
        if isinstance(env, Setting):
            super().__init__(env, seed)
        else:
            super().__init__(_checked_setting(env), adapter_of(env).seed_for_agent(seed))
        self.rng, self._predict_rng = stream("buyer", self._sampling_seed).spawn(2)
        #: Under private reports, each sub-env's latest rounds: the mask bought, or −1.
        self._unreported: dict[int, deque[int]] = {}

    def limit(self, offer: Offer) -> float:
        """The most that you would pay for this offer. In an auction it is your bid.

        Args:
            offer: The mask, any price, and what is left of any budget.

        Returns:
            An amount of money. The buyer buys at a posted price that is no higher.
        """
        raise NotImplementedError(f"{type(self).__name__} must define limit(self, offer)")

    def update(self, offer: Offer, outcome: Outcome) -> None:
        """Learn from a round. By default the buyer learns nothing.

        Args:
            offer: The offer that the round began with.
            outcome: What the round showed.
        """

    def act(self, obs: Observation) -> Any:
        """The action for an observation, or an array of them for a vector env's batch."""
        if (batch := self._batch(obs)) is not None:
            return np.array([self.act(one) for one in batch])
        offer = self.setting.read(obs)
        self._acted_on = obs, offer
        if auction := self.setting.auction:
            return auction.action_for(self._checked_limit(offer))
        return int(self._toss(self._chance(offer)))

    def learn(self, obs: Observation, action: Any, reward: float, info: dict[str, Any]) -> None:
        """Call `update` for the round that began with `obs`, or for each sub-env's."""
        if self.setting.resample_market and self._learns:
            self._warn_of_other_markets(sub_envs=len(self._batch(obs) or [obs]))
        (acted_on, offer), self._acted_on = self._acted_on, (None, None)
        if obs is acted_on:
            self._learn(offer, action, info)
        elif (batch := self._batch(obs)) is None:
            self._learn(self.setting.read(obs), action, info)
        else:
            for index, one in enumerate(batch):
                self._learn(self.setting.read(one), action[index], _info_of(info, index), index)

    @property
    def _learns(self) -> bool:
        return type(self).update is not Buyer.update

    def _learn(self, offer: Offer, action: Any, info: dict[str, Any], sub_env: int = 0) -> None:
        outcome = self._outcome(offer, info)
        if self.setting.reports:
            outcome = self._with_report(outcome, offer.mask, info, sub_env)
        self.update(offer, outcome)

    def predict(
        self,
        observation: Observation,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        """Actions for one observation or a batch, as in Stable-Baselines3. Nothing is learned."""
        # `limit` draws from another generator here, so that evaluating cannot change the run.
        own, self.rng = self.rng, self._predict_rng
        try:
            if self.setting.auction:
                return np.asarray(self.act(observation)), state
            return super().predict(observation, state, episode_start, deterministic)
        finally:
            self.rng = own

    def purchase_probability(self, mask: int, price: float) -> float:
        """The chance that `limit` reaches a posted price. It leaves the buyer's run unchanged.

        Args:
            mask: The mask's index.
            price: The posted price.

        Returns:
            0 or 1. If `limit` draws random numbers, the share of 2,500 draws that would buy.
        """
        offer = self.setting.offer(mask, price)
        if getattr(self.limit, "__module__", "").startswith("partinfo_agents."):
            return self._chance(offer)  # ours draw nothing here, and pacers ask in every round
        return mean_over_draws(self, lambda buyer: buyer._chance(offer))

    def buys(self, mask: int, price: float) -> bool:
        return self._toss(self._chance(self.setting.offer(mask, price)))

    def observe(self, mask: int, price: float, bought: bool, value: float, x: Floats) -> None:
        outcome = Outcome(True, price, value, x) if bought else _SKIPPED
        self.update(self.setting.offer(mask, price), outcome)

    def _chance_at(self, obs: Observation) -> float:
        return self._chance(self.setting.read(obs))

    def _chance(self, offer: Offer) -> float:
        return 1.0 if self._checked_limit(offer) >= offer.price else 0.0

    def _checked_limit(self, offer: Offer) -> float:
        limit: Any = self.limit(offer)
        if (
            type(limit) is not float
            and np.size(limit) == 1
            and np.asarray(limit).dtype.kind in "iuf"
        ):
            limit = float(np.asarray(limit).item())
        if type(limit) is not float or limit != limit:
            raise ValueError(f"limit must return an amount of money, got {limit!r} for {offer}")
        return limit

    def _batch(self, obs: Observation) -> list[Observation] | None:
        if not hasattr(self, "setting"):
            raise TypeError(f"{type(self).__name__}.__init__ must call super().__init__(env, seed)")
        return None if getattr(obs, "ndim", 2) == 1 else self.setting.split(obs)

    def _outcome(self, offer: Offer, info: dict[str, Any]) -> Outcome:
        bought, auction, rival_bid = bool(info["purchased"]), self.setting.auction, None
        if auction and (auction.feedback == "always" or (bought and auction.feedback == "win")):
            rival_bid = float(info["rival_bid"])
        if not bought:
            return _SKIPPED if rival_bid is None else Outcome(False, 0.0, rival_bid=rival_bid)
        paid = float(info["paid"]) if auction else offer.price
        if self.setting.reports:
            return Outcome(True, paid, rival_bid=rival_bid)
        return Outcome(True, paid, float(info["value"]), info["x"], rival_bid)

    def _with_report(
        self, outcome: Outcome, mask: int, info: dict[str, Any], sub_env: int
    ) -> Outcome:
        setting, reports = self.setting, self.setting.reports
        assert reports is not None
        if sub_env not in self._unreported:
            self._unreported[sub_env] = deque(maxlen=reports.rounds_held(setting.horizon))
        (recent := self._unreported[sub_env]).append(mask if outcome.bought else -1)
        first, end = info["report_rounds"].tolist()
        if not end:
            return outcome
        # Counted back from now, so that an episode that was cut short cannot shift the rounds.
        now, masks = min(end + reports.delay, setting.horizon), np.array(recent)
        masks = masks[max(len(masks) - now + first, 0) : max(len(masks) - now + end, 0)]
        purchases = np.bincount(masks[masks >= 0], minlength=setting.n_masks).astype(float)
        return outcome._replace(
            report=info["report"], report_purchases=purchases, report_rounds=(first, end)
        )


_SKIPPED = Outcome(False, 0.0)


def _checked_setting(env: Any) -> Setting:
    setting, own = describe(env), adapter_of(env).game.mechanism.action_space()
    if (taken := getattr(env, "single_action_space", env.action_space)) != own:
        raise ValueError(
            f"a Buyer's actions are in {own}, but a wrapper makes env take {taken}; remove it"
        )
    return setting


def _info_of(info: Any, index: int) -> Any:
    """One sub-env's, from Stable-Baselines3's list or Gymnasium's columns."""
    if isinstance(info, list | tuple):
        return info[index]
    if "final_info" in info and info["_final_info"][index]:
        info = info["final_info"]
    return {key: column[index] for key, column in info.items() if isinstance(column, np.ndarray)}
