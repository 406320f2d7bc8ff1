"""The benchmark of policy regret: the best fixed threshold rule, against a fresh seller.

The paper's regret takes the prices as given, so it cannot see that refusing lowers them.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from partinfo_gym import checks
from partinfo_gym.arrays import Floats, Indices
from partinfo_gym.envs.base import single_env_of
from partinfo_gym.game.offers import OfferStream, SingleOffers
from partinfo_gym.game.rules import Game
from partinfo_gym.regret.means import scoring_oracle
from partinfo_gym.sellers.adversarial import SteppingSeller

#: The α of the rules "buy below α·μ(y)". The small ones are for sellers that can be talked down.
_SHADES = (0.0, 0.005, 0.01, 0.02, *(np.arange(1, 31) / 20).tolist(), math.inf)


class BestRule(NamedTuple):
    #: Expected: Σ bought · (μ − price).
    utility: float
    #: False if only some rules were tried, so that the utility is a lower bound.
    exact: bool


def best_threshold_rule(env: gym.Env[Any, Any], seed: int) -> BestRule:
    """Find the most that a buyer with one fixed price limit for each mask can earn.

    A buyer's policy regret is this utility minus its own.

    Args:
        env: A posted-price env. It is not stepped.
        seed: The episode is that of `env.reset(seed=seed)`.

    Returns:
        A named tuple. `utility` is the best rule's expected utility. `exact` is false if only
        some rules were tried, so that the utility is a lower bound.

    Example:
        >>> env = gym.make("PartiallyInformedAuction-v0", prices="adaptive", horizon=100)
        >>> best_threshold_rule(env, seed=0).exact
        True
    """
    game = single_env_of(env).game
    if not has_threshold_rules(game):
        raise ValueError(
            "env must have no budget, no reserve, no rival who sees the item, and no first price, "
            "and its items must be independent draws; compare utilities instead"
        )
    utilities = best_utilities(game, checks.integer("seed", seed, 0), [game.horizon])
    episode = _episode_of(game, seed)
    exact = not episode.seller_reacts or type(episode.seller) is SteppingSeller
    return BestRule(utility=utilities[0], exact=exact)


def has_threshold_rules(game: Game) -> bool:
    """Whether a buyer's choice is that of the paper's game, so that these replays apply."""
    has_reserve = game.auction is not None and game.auction.reserve > 0
    has_papers_choice = game.is_threshold_game and not (game.constraint or has_reserve)
    return has_papers_choice and game.source.is_independent


def best_utilities(game: Game, seed: int, checkpoints: Sequence[int]) -> list[float]:
    """The best rule's utility over the first t rounds, for each t of the ascending checkpoints."""
    game = _episode_of(game, seed)
    if type(game.seller) is SteppingSeller:
        return list(_against_stepping_seller(game, seed, checkpoints))
    shades = _SHADES if game.seller_reacts else (1.0,)  # on prices that stay put, μ is best
    replays = [list(_replay(game, seed, shade, checkpoints)) for shade in shades]
    return [max(utilities) for utilities in zip(*replays, strict=True)]


def _episode_of(game: Game, seed: int) -> Game:
    return OfferStream(game, np.random.default_rng(seed)).game


def _replay(game: Game, seed: int, shade: float, checkpoints: Sequence[int]) -> Iterator[float]:
    offers = SingleOffers(OfferStream(game, np.random.default_rng(seed)))
    oracle = scoring_oracle(game, offers.market)
    utility = 0.0
    for checkpoint in checkpoints:
        while offers.rounds_played < checkpoint:
            mean = oracle.mean(offers.mask)
            bought = shade == math.inf or offers.price < shade * mean
            utility += bought * (mean - offers.price)
            offers.advance(bought)
        yield utility


def _against_stepping_seller(game: Game, seed: int, checkpoints: Sequence[int]) -> Iterator[float]:
    """It keeps one price a mask, so a mask's best rule depends only on μ and its offers."""
    stream = OfferStream(game, np.random.default_rng(seed))
    ladder = _Ladder(game, stream.market.price_scale)
    offers = np.zeros(stream.market.n_masks, dtype=np.int64)
    pending: Indices = np.empty(0, dtype=np.int64)
    played = 0
    for checkpoint in checkpoints:
        while played < checkpoint:
            if not len(pending):
                pending = stream.next_block().masks
            masks, pending = np.split(pending, [checkpoint - played])
            np.add.at(offers, masks, 1)
            played += len(masks)
        seen = np.flatnonzero(offers)
        counts = offers[seen]
        means = scoring_oracle(game, stream.market).means(seen)
        utility = 0.0
        for count in np.unique(counts).tolist():
            purchases, payments = ladder.outcomes(count)
            by_mask_and_rule = np.outer(means[counts == count], purchases) - payments
            utility += by_mask_and_rule.max(axis=1).sum()
        yield float(utility)


class _Ladder:
    """The prices that a `SteppingSeller` asks after 0, 1, 2, ... skips, or as many purchases."""

    def __init__(self, game: Game, scale: float) -> None:
        seller = game.seller
        assert isinstance(seller, SteppingSeller)
        step = seller.step
        rungs = math.ceil(min(1 / step, game.horizon)) + 1 if step else 1
        down = np.subtract.accumulate([seller.opening, *[step] * rungs]).clip(0, 1)
        up = np.add.accumulate([seller.opening, *[step] * rungs]).clip(0, 1)
        # Each ends at its first price on the bound.
        down = down[: np.count_nonzero(down) + 1]
        up = up[: np.count_nonzero(up < 1) + 1]
        self._down = game.post(scale * down, len(down))
        self._up = game.post(scale * up, len(up))
        self._below_up = game.post(scale * np.clip(up - step, 0, 1), len(up))

    def outcomes(self, offers: int) -> tuple[Floats, Floats]:
        """Purchases and payments of every distinct threshold rule, over this many offers."""
        # Below the opening: skip k times, then buy every other offer at the price reached.
        skips = np.arange(1, min(len(self._down), offers))
        low_purchases = (offers - skips + 1) // 2
        low_payments = low_purchases * self._down[skips]

        # Above it: buy k times, skip, then buy every other offer a step lower.
        paid = np.concatenate([[0], np.cumsum(self._up[:offers])])
        climbs = np.arange(1, min(len(self._up), offers))
        later = (offers - climbs) // 2
        high_purchases = climbs + later
        high_payments = paid[climbs] + later * self._below_up[climbs]

        # The two other rules buy nothing and everything.
        all_paid = paid[-1] + (offers + 1 - len(paid)) * self._up[-1]
        purchases = np.concatenate([[0, offers], low_purchases, high_purchases])
        payments = np.concatenate([[0, all_paid], low_payments, high_payments])
        return purchases, payments
