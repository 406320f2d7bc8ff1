"""What a run's rounds came to, as it is stored."""

from __future__ import annotations

import warnings

import numpy as np

from partinfo_bench.runs.records import Totals
from partinfo_bench.runs.tally import Tally
from partinfo_gym.regret.bid_oracle import BidOracle
from partinfo_gym.regret.policy_regret import best_utilities, has_threshold_rules
from partinfo_gym.regret.scorer import scoring_oracle, why_no_regret

_MASKS_PLOTTED = 64


def totals_of(tally: Tally, seed: int, seconds: float) -> Totals:
    """`seed` is the run's, and `seconds` the agent's processor time."""
    game = tally.game
    regret = tally.regrets[-1]
    oracle_utility = tally.oracle_utilities[-1]
    totals = Totals(
        horizon=game.horizon,
        regret=regret,
        utility=oracle_utility - regret,
        oracle_utility=oracle_utility,
        utility_share=1 - regret / oracle_utility if oracle_utility else None,
        final_regret_per_round=None,
        oracle_error=scoring_oracle(game, game.market).weighted_error,
        seconds=seconds,
        rounds=tally.checkpoints,
        curve=tally.regrets,
    )
    # A mask means something else in each new market, so such a run says nothing of single masks.
    has_one_market = not game.source.varies
    if not why_no_regret(game):
        totals["oracle_curve"] = tally.oracle_utilities
        totals["regret_parts"] = tally.diagnosis.parts
        totals["costly_masks"] = tally.diagnosis.costly_masks() if has_one_market else []
    if game.replays_prices or game.order == "file":
        totals["purchases"] = tally.bought
    if tally.episodes > 1:
        totals["episodes"] = tally.episodes
    if game.budget is not None:
        totals["budget"] = game.budget
        totals["spend_rounds"] = tally.spend_rounds.tolist()
        totals["spend"] = tally.spend.tolist()
    if game.auction and has_one_market:
        _add_bids(totals, tally)
    if reason := why_no_regret(game):
        if game.order != "file":  # there, utility is what the user asked for
            warnings.warn(reason, stacklevel=1)
        _keep_only_utility(totals, tally)
    elif game.auction:
        _add_oracle_bids(totals, tally)
    has_one_episode = has_one_market and tally.episodes == 1
    if game.seller_reacts and has_one_episode and has_threshold_rules(game):
        _add_policy_regret(totals, tally, seed)
    elif game.seller_reacts:
        totals["seller_reacts"] = True
    return totals


def _add_bids(totals: Totals, tally: Tally) -> None:
    offers = tally.late_offers
    masks = sorted(mask for mask, _ in offers.most_common(_MASKS_PLOTTED))
    totals["masks"] = masks
    totals["bids"] = [tally.late_bids[mask] / offers[mask] for mask in masks]
    totals["means"] = tally.game.market.oracle.means(np.array(masks)).tolist()


def _keep_only_utility(totals: Totals, tally: Tally) -> None:
    """With no oracle, the tally holds the buyer's own utility in the oracle's place."""
    totals["regret"] = None
    totals["oracle_utility"] = None
    totals["utility_share"] = None
    totals["curve"] = None
    totals["utility_curve"] = tally.oracle_utilities


def _add_oracle_bids(totals: Totals, tally: Tally) -> None:
    game = tally.game
    if game.is_threshold_game:
        if game.budget is None and "means" in totals:
            totals["oracle_bids"] = totals["means"]
        return
    oracle = BidOracle.of(game, game.market)
    if "masks" in totals:
        totals["oracle_bids"] = oracle.best_bids[totals["masks"]].tolist()
    totals["bid_error"] = oracle.error
    total_error = oracle.error * tally.rounds
    # An agent with less than a hundredth of that error is the oracle itself.
    if total_error and 0.01 < tally.regrets[-1] / total_error < 1:
        warnings.warn(
            "the oracle's bids are rough for so small a regret; see bid_error, or use fewer masks",
            stacklevel=1,
        )


def _add_policy_regret(totals: Totals, tally: Tally, seed: int) -> None:
    utilities = np.subtract(tally.oracle_utilities, tally.regrets)
    curve = np.subtract(best_utilities(tally.game, seed, tally.checkpoints), utilities)
    totals["policy_regret"] = curve[-1].item()
    totals["policy_curve"] = curve.tolist()
