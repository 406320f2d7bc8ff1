"""The base class for your own agent."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple, SupportsFloat, TypeAlias, TypeVar

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from partinfo_agents.base import Agent, Info, PolicyState
from partinfo_agents.random_limits import mean_over_draws
from partinfo_gym.arrays import Array, Floats, stream
from partinfo_gym.envs.describe import adapter_of, describe, keeps_actions
from partinfo_gym.game.mechanisms import Action, Auction
from partinfo_gym.game.setting import ObservationLike, Offer, Setting

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

#: A single env, a seat, or a vector env of Gymnasium's or of Stable-Baselines3's.
AnyEnv: TypeAlias = "gym.Env[Any, Any] | gym.vector.VectorEnv[Any, Any, Any] | VecEnv"
#: A vector env's `info`: Gymnasium's dict of columns, or Stable-Baselines3's dict for each sub-env.
BatchInfo: TypeAlias = Info | list[Info] | tuple[Info, ...]
#: Among a buyer's unreported rounds, one in which it bought nothing.
_NO_PURCHASE = -1
Limit = TypeVar("Limit", bound=Callable[..., float])


def exact_chance(limit: Limit) -> Limit:
    """Mark a `limit` for which `_chance` draws nothing. A pacer asks for that in every round."""
    vars(limit)["has_exact_chance"] = True
    return limit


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

    With a vector env, `act` and `learn` take the whole batch. Use `autoreset_mode="SameStep"`
    there, or the step that resets a sub-env would look like a skipped offer. A buyer learns a
    single market, so under `resample_market` make a new one for each episode.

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
    _acted_on: tuple[ObservationLike | None, Offer | None] = (None, None)
    _update_is_observe = False

    def __init__(self, env: AnyEnv | Setting, seed: int | None = None) -> None:
        if isinstance(env, Setting):
            super().__init__(env, seed)
        else:
            super().__init__(setting_for_agent(env), adapter_of(env).seed_for_agent(seed))
        self.rng, self._predict_rng = stream("buyer", self._sampling_seed).spawn(2)
        #: Under private reports, each sub-env's latest rounds: the mask bought, or `_NO_PURCHASE`.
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

    def act(self, obs: ObservationLike) -> Action:
        """The action for an observation, or an array of them for a vector env's batch."""
        batch = self._batch(obs)
        if batch is not None:
            return np.array([self.act(one) for one in batch])
        offer = self.setting.read(obs)
        self._acted_on = (obs, offer)
        return self._action_at_offer(offer)

    def _action_at_offer(self, offer: Offer) -> Action:
        auction = self.setting.auction
        if auction:
            return auction.action_for(self._checked_limit(offer))
        return int(self._toss(self._chance(offer)))

    def learn(
        self, obs: ObservationLike, action: ArrayLike, reward: SupportsFloat, info: BatchInfo
    ) -> None:
        """Call `update` for the round that began with `obs`, or for each sub-env's."""
        acted_on, offer = self._acted_on
        self._acted_on = (None, None)
        batch = None if obs is acted_on else self._batch(obs)
        if self.setting.resample_market and self._learns:
            self._warn_of_other_markets(sub_envs=len(batch) if batch else 1)

        if batch is not None:
            actions = np.asarray(action)
            for index, one in enumerate(batch):
                self._learn(self.setting.read(one), actions[index], _info_of(info, index), index)
            return
        if isinstance(info, (list, tuple)):
            raise TypeError(f"info must be a dict for one observation, got a {type(info).__name__}")
        if offer is None or obs is not acted_on:
            offer = self.setting.read(obs)
        self._learn(offer, action, info)

    @property
    def _learns(self) -> bool:
        return type(self).update is not Buyer.update

    def _learn(self, offer: Offer, action: ArrayLike, info: Info, sub_env: int = 0) -> None:
        outcome = self._outcome(offer, info)
        if self.setting.reports:
            outcome = self._with_report(outcome, offer.mask, info, sub_env)
        self.update(offer, outcome)

    def predict(
        self,
        observation: ObservationLike,
        state: PolicyState = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = False,
    ) -> tuple[Array, PolicyState]:
        """Actions for one observation or a batch, as in Stable-Baselines3. Nothing is learned."""
        # `limit` draws from another generator here, so that evaluating cannot change the run.
        own_rng = self.rng
        self.rng = self._predict_rng
        try:
            if self.setting.auction:
                return np.asarray(self.act(observation)), state
            return super().predict(observation, state, episode_start, deterministic)
        finally:
            self.rng = own_rng

    def purchase_probability(self, mask: int, price: float) -> float:
        """The chance that `limit` reaches a posted price. It leaves the buyer's run unchanged.

        Args:
            mask: The mask's index.
            price: The posted price.

        Returns:
            0 or 1. If `limit` draws random numbers, the share of 2,500 draws that would buy.
        """
        offer = self.setting.offer(mask, price)
        if getattr(self.limit, "has_exact_chance", False):
            return self._chance(offer)
        return mean_over_draws(self, lambda buyer: buyer._chance(offer))

    def buys(self, mask: int, price: float) -> bool:
        return self._toss(self._chance(self.setting.offer(mask, price)))

    def observe(self, mask: int, price: float, bought: bool, value: float, x: Floats) -> None:
        outcome = Outcome(True, price, value, x) if bought else _SKIPPED
        self.update(self.setting.offer(mask, price), outcome)

    def _chance_at(self, obs: ObservationLike) -> float:
        return self._chance(self.setting.read(obs))

    def _chance(self, offer: Offer) -> float:
        limit = self._checked_limit(offer)
        assert offer.price is not None
        return 1.0 if limit >= offer.price else 0.0

    def _checked_limit(self, offer: Offer) -> float:
        limit: object = self.limit(offer)
        if type(limit) is not float:
            array = np.asarray(limit)
            if array.size == 1 and array.dtype.kind in "iuf":
                limit = float(array.item())
        if type(limit) is not float or math.isnan(limit):
            raise ValueError(f"limit must return an amount of money, got {limit!r} for {offer}")
        return limit

    def _batch(self, obs: ObservationLike) -> list[ObservationLike] | None:
        """The observations in a batch, or None if `obs` is a single one."""
        if not hasattr(self, "setting"):
            raise TypeError(f"{type(self).__name__}.__init__ must call super().__init__(env, seed)")
        if getattr(obs, "ndim", None) == 1:  # the usual case, which must be quick
            return None
        return self.setting.split(obs)

    def _outcome(self, offer: Offer, info: Info) -> Outcome:
        bought = bool(info["purchased"])
        auction = self.setting.auction
        rival_bid = None
        if auction and shows_rival_bid(auction, bought):
            rival_bid = float(info["rival_bid"])
        if not bought:
            if rival_bid is None:
                return _SKIPPED
            return Outcome(bought=False, paid=0.0, rival_bid=rival_bid)

        paid = float(info["paid"]) if offer.price is None else offer.price
        if self.setting.reports:
            return Outcome(bought=True, paid=paid, rival_bid=rival_bid)
        value = float(info["value"])
        x = info["x"]
        # In half the time of a call. The last three fields are those of a report.
        return tuple.__new__(Outcome, (bought, paid, value, x, rival_bid, None, None, None))

    def _with_report(self, outcome: Outcome, mask: int, info: Info, sub_env: int) -> Outcome:
        """Note the round. If a report arrived, add it and the purchases that it covers."""
        setting = self.setting
        reports = setting.reports
        assert reports is not None
        if sub_env not in self._unreported:
            self._unreported[sub_env] = deque(maxlen=reports.rounds_held(setting.horizon))
        recent = self._unreported[sub_env]
        recent.append(mask if outcome.bought else _NO_PURCHASE)
        first, end = info["report_rounds"].tolist()
        if not end:
            return outcome

        masks = np.array(recent)[rounds_covered(setting, (first, end), len(recent))]
        purchases = np.bincount(masks[masks != _NO_PURCHASE], minlength=setting.n_masks)
        return outcome._replace(
            report=info["report"],
            report_purchases=purchases.astype(float),
            report_rounds=(first, end),
        )


_SKIPPED = Outcome(bought=False, paid=0.0)


def rounds_covered(setting: Setting, report_rounds: tuple[int, int], held: int) -> slice:
    """Which of the latest `held` rounds a report covers, in the round that it arrives."""
    assert setting.reports is not None
    first, end = report_rounds
    # Counted back from now, so that an episode that was cut short cannot shift the rounds.
    now = min(end + setting.reports.delay, setting.horizon)
    shift = held - now
    return slice(max(first + shift, 0), max(end + shift, 0))


def shows_rival_bid(auction: Auction, won: bool) -> bool:
    return auction.feedback == "always" or (won and auction.feedback == "win")


def setting_for_agent(env: AnyEnv) -> Setting:
    """`describe`, which also refuses a wrapper that gives the agent's actions another meaning."""
    setting = describe(env)
    own = adapter_of(env).game.mechanism.action_space()
    taken = getattr(env, "single_action_space", env.action_space)
    if taken != own and not keeps_actions(env):
        raise ValueError(
            f"an agent's actions are in {own}, but a wrapper makes env take {taken}; remove it"
        )
    return setting


def _info_of(info: BatchInfo, index: int) -> Info:
    """One sub-env's, from Stable-Baselines3's list or Gymnasium's columns."""
    if isinstance(info, list | tuple):
        return info[index]
    columns = info
    if "final_info" in info and info["_final_info"][index]:
        columns = info["final_info"]
    return {key: column[index] for key, column in columns.items() if isinstance(column, np.ndarray)}
