"""Wrappers that record regret, which `scoring` defines."""

from __future__ import annotations

import math
import warnings
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from partinfo_gym.arrays import Flags, Floats
from partinfo_gym.envs.bid_oracle import BidOracle, hides_a_posted_price, why_no_regret
from partinfo_gym.envs.episode import Rules
from partinfo_gym.envs.observations import Observation
from partinfo_gym.envs.posted_price import auction_of
from partinfo_gym.envs.sealed_bid import SealedBidEnv, SealedBidVectorEnv
from partinfo_gym.envs.vector import VectorRound, move_to_final, vector_auction_of
from partinfo_gym.markets.cost import LONG_WAIT_SECONDS
from partinfo_gym.markets.market import Market
from partinfo_gym.progress import duration
from partinfo_gym.wrappers.ledgers import Ledger, Ledgers, foreseen_shadow
from partinfo_gym.wrappers.scoring import score_rounds

_MISSED = "{} missed a round; put it inside any wrapper that steps or resets the env by itself"


def _check(rules: Rules, rounds: int) -> None:
    """Refuse where regret is not defined, and warn where it would take hours."""
    if reason := why_no_regret(rules):
        raise ValueError(reason)
    market = rules.market
    if (seconds := market.oracle_seconds(rounds)) >= LONG_WAIT_SECONDS:
        warnings.warn(
            f"recording regret for {rounds:,} rounds with {market.n_masks:,} masks may take "
            f"{duration(seconds)}; fewer bits or a shorter horizon is quicker",
            stacklevel=3,
        )


class RecordRegret(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Keeps the episode's `regret` and `oracle_utility`, and adds regret to `info`.

    `oracle_utility` is the oracle's expected utility on the same offers, or under a budget the
    knapsack's, so the buyer's share of it is 1 − regret / oracle_utility. `final_regret` and
    `final_oracle_utility` are those of the last finished episode, which a reset would otherwise
    wipe; they are NaN until there is one.
    """

    final_regret = final_oracle_utility = math.nan
    #: The calls of `reset` so far, by which `LogRegret` can tell that it missed none.
    resets = 0
    _market: Market | None = None
    _ledger: Ledger | None = None

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        self._auction = auction = auction_of(env, "RecordVectorRegret")
        _check(auction.rules, auction.horizon)
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)
        self.regret = self.oracle_utility = 0.0
        self._rounds = auction.earlier_rounds + auction.rounds_played

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        obs, info = self.env.reset(seed=seed, options=options)
        if self._auction.rounds_played:
            raise RuntimeError(_MISSED.format("RecordRegret"))
        self.regret = self.oracle_utility = 0.0
        self._rounds, self._ledger = self._auction.earlier_rounds, None
        self.resets += 1
        info.update(regret=np.float64(0), episode_regret=np.float64(0))
        return obs, info

    def step(self, action: Any) -> tuple[Observation, Any, bool, bool, dict[str, Any]]:
        _, _, terminated, truncated, info = result = self.env.step(action)
        info["regret"] = np.float64(self._score_step(terminated or truncated))
        info["episode_regret"] = np.float64(self.regret)
        if terminated or truncated:
            self.final_regret, self.final_oracle_utility = self.regret, self.oracle_utility
        return result

    def _score_step(self, ended: bool) -> float:
        auction = self._auction
        played = auction.earlier_rounds + auction.rounds_played - self._rounds
        if played > 1 or (played and auction.last_round is None):
            raise RuntimeError(_MISSED.format("RecordRegret"))
        self._rounds += played
        if auction.rounds_played == played:  # a new episode, perhaps of an inner wrapper's making
            self.regret = self.oracle_utility = 0.0
            self._market = self._ledger = None
        if not played or auction.last_round is None:
            return 0.0
        mask, price, bought, _ = auction.last_round
        if self._market is None:
            self._market = auction.market
        if isinstance(auction, SealedBidEnv):
            bid, price = auction.last_bid
            if not hides_a_posted_price(auction.rules):
                return self._score_bid(mask, bid, ended)
        mean = self._market.oracle.mean(mask)
        if auction.rules.budget is not None:
            return self._score_under_budget(mask, mean, price, bought, ended)
        surplus = mean - price
        if surplus > 0:
            self.oracle_utility += surplus
        regret = abs(surplus) if bought != (surplus > 0) else 0.0
        self.regret += regret
        return regret

    def _score_bid(self, mask: int, bid: float, ended: bool) -> float:
        auction = self._auction
        oracle = BidOracle.of(auction.rules, auction.market)
        regret, best = map(float, oracle.score(mask, bid))
        if ended and oracle.shadow:
            unspent, unplayed = oracle.at_the_end(auction.budget_left, auction.rounds_played)
            regret, best = regret + unspent, best + unplayed
        self.regret += regret
        self.oracle_utility += best
        return regret

    def _score_under_budget(
        self, mask: int, mean: float, price: float, bought: bool, ended: bool
    ) -> float:
        auction = self._auction
        assert auction.budget is not None
        if self._ledger is None:
            earlier = auction.rounds_played - 1
            budget = auction.budget_left + price * bought if earlier else auction.budget
            limit = min(auction.horizon, (self.spec and self.spec.max_episode_steps) or math.inf)
            offers = (mask, price), auction.offers_to_come()
            shadow = foreseen_shadow(auction.market, *offers, int(limit) - earlier, budget)
            self._ledger = Ledger(budget, shadow)
        regret, best = self._ledger.score(mean, price, bought)
        if ended:
            before, (self.regret, self.oracle_utility) = self.regret, self._ledger.totals()
            return self.regret - before
        self.regret += regret
        self.oracle_utility += best
        return regret


class RecordVectorRegret(VectorWrapper):
    """`RecordRegret` for the native vector env, with one entry a sub-env."""

    _steps = 0
    _ledgers: Ledgers | None = None

    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        self._auction = auction = vector_auction_of(env, "RecordRegret")
        _check(auction.rules, auction.horizon * auction.num_envs)
        super().__init__(env)
        if auction.budget is not None and hides_a_posted_price(auction.rules):
            self._ledgers = Ledgers(auction.num_envs, auction.horizon)
        self.autoreset_mode, self._steps = auction.autoreset_mode, auction.steps_taken
        self.regret: Floats = np.zeros(self.num_envs)
        self.oracle_utility: Floats = np.zeros(self.num_envs)
        self.final_regret: Floats = np.full(self.num_envs, np.nan)
        self.final_oracle_utility: Floats = np.full(self.num_envs, np.nan)

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        everyone = np.ones(self.num_envs, dtype=bool)
        restarted = np.array((options or {}).get("reset_mask", everyone))
        obs, info = self.env.reset(seed=seed, options=options)
        rounds = self._auction.rounds_played
        if rounds[restarted].any() or (rounds.any() and self._steps != self._auction.steps_taken):
            raise RuntimeError(_MISSED.format("RecordVectorRegret"))
        self._steps = self._auction.steps_taken
        self._clear(rounds == 0)
        for key in ("regret", "episode_regret"):
            info[key], info[f"_{key}"] = np.zeros(self.num_envs), restarted.copy()
        return obs, info

    def step(self, actions: Any) -> tuple[Observation, Any, Any, Any, dict[str, Any]]:
        if self._auction.budget is not None:
            self._before = self._auction.budget_left, self._auction.rounds_played
        obs, rewards, terminated, truncated, info = self.env.step(actions)
        auction, last = self._auction, self._auction.last_round
        if auction.steps_taken != self._steps + 1 or last is None:
            raise RuntimeError(_MISSED.format("RecordVectorRegret"))
        self._steps += 1
        self._clear(last.first | ~last.played)
        ended = terminated | truncated
        regret = self._score_round(last, ended)
        self.final_regret = np.where(ended, self.regret, self.final_regret)
        self.final_oracle_utility = np.where(ended, self.oracle_utility, self.final_oracle_utility)
        for key, column in (("regret", regret), ("episode_regret", self.regret.copy())):
            info[key], info[f"_{key}"] = column, np.ones(self.num_envs, dtype=bool)
            if self.autoreset_mode is AutoresetMode.SAME_STEP and "final_info" in info:
                move_to_final(info, info["final_info"], key, info["_final_info"])
        self._clear(auction.rounds_played == 0)
        return obs, rewards, terminated, truncated, info

    def _score_round(self, last: VectorRound, ended: Flags) -> Floats:
        if isinstance(self._auction, SealedBidVectorEnv):
            bids, hurdles = self._auction.last_bid
            if not hides_a_posted_price(self._auction.rules):
                return self._add(*self._score_bids(last, bids, ended) * last.played)
            last = last._replace(prices=hurdles)
        if self._auction.rules.resample_market:
            offers = zip(last.markets, last.masks.tolist(), strict=True)
            means: Floats = np.array([market.oracle.mean(mask) for market, mask in offers])
        else:
            means = self._auction.market.oracle.means(last.masks)
        if self._ledgers:
            return self._score_under_budget(self._ledgers, last, means, ended)
        return self._add(*score_rounds(means, last.prices, last.bought) * last.played)

    def _score_bids(self, last: VectorRound, bids: Floats, ended: Flags) -> Floats:
        rules, scores = self._auction.rules, np.zeros((2, self.num_envs))
        apart = rules.resample_market
        for lanes in np.arange(self.num_envs).reshape((-1, 1) if apart else (1, -1)):
            oracle = BidOracle.of(rules, last.markets[lanes[0]])
            scores[:, lanes] = oracle.score(last.masks[lanes], bids[lanes])
            if oracle.shadow and len(over := lanes[ended[lanes]]):
                left, rounds = self._before
                scores[:, over] += oracle.at_the_end((left - last.prices)[over], rounds[over] + 1)
        return scores

    def _add(self, regret: Floats, best: Floats) -> Floats:
        self.regret = self.regret + regret
        self.oracle_utility = self.oracle_utility + best
        return np.array(regret)

    def _score_under_budget(
        self, ledgers: Ledgers, last: VectorRound, means: Floats, ended: Flags
    ) -> Floats:
        auction = self._auction
        limit = min(auction.horizon, auction.max_episode_steps or math.inf)
        opening = np.flatnonzero(last.played & (ledgers.lengths == 0))
        ledgers.budgets[opening], rounds = self._before[0][opening], auction.rounds_played
        for lane in opening[~ended[opening]].tolist():
            offers = (last.masks[lane], last.prices[lane]), auction.offers_to_come(lane)
            count, budget = int(limit - rounds[lane]) + 1, ledgers.budgets[lane]
            ledgers.shadows[lane] = foreseen_shadow(last.markets[lane], *offers, count, budget)
        before = self.regret
        regret, best = ledgers.score(means, last.prices, last.bought, last.played) * last.played
        self.regret, self.oracle_utility = before + regret, self.oracle_utility + best
        for lane in np.flatnonzero(ended & last.played).tolist():
            self.regret[lane], self.oracle_utility[lane] = ledgers.totals(lane)
        return np.asarray(np.where(ended, self.regret - before, regret))

    def _clear(self, restarted: Flags) -> None:
        if restarted.any():
            if self._ledgers:
                self._ledgers.lengths[restarted] = 0
            self.regret = np.where(restarted, 0.0, self.regret)
            self.oracle_utility = np.where(restarted, 0.0, self.oracle_utility)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        # Release 0.1.0 did not keep it.
        vars(self).setdefault("final_oracle_utility", np.full_like(self.final_regret, np.nan))
