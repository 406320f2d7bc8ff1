"""The best bid under each mask, against rivals who do not change with time.

A bid b under mask y wins the value W(b) = E[v · 1(won)] and costs C(b) = E[payment]. With the
budget's shadow price λ, the oracle maximises G = W − (1+λ)·C, and regret is max G − G(b).
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import gymnasium as gym
import numpy as np

from partinfo_gym.arrays import Floats, Indices, stream
from partinfo_gym.envs.base import single_env_of
from partinfo_gym.game.account import Round
from partinfo_gym.game.rules import Game
from partinfo_gym.markets.market import ORACLE_SEED, Market
from partinfo_gym.progress import Progress
from partinfo_gym.regret.bid_sample import Sample, common_grid
from partinfo_gym.sellers import has_fixed_law, ignores_the_mask
from partinfo_gym.sellers.base import SellerView
from partinfo_gym.sellers.rivals import top_bids

MAX_MASKS = 2**12
_SAMPLES, _BATCH = 2**22, 2**14
_KNOWN: WeakKeyDictionary[Market, list[tuple[Any, BidOracle]]] = WeakKeyDictionary()


def why_no_bid_oracle(game: Game) -> str | None:
    where = "at first price or against rivals who see the item"
    if not has_fixed_law(game.seller):
        return f"{where}, regret is defined only if the rivals' bids are independent draws"
    if (count := game.market.n_masks) > MAX_MASKS:
        return f"{where}, regret needs at most {MAX_MASKS:,} masks, got {count:,}"
    return None


def best_bids(env: gym.Env[Any, Any]) -> tuple[Floats, float]:
    """Find the oracle's bids in a sealed auction.

    Args:
        env: A sealed-bid env whose rivals' bids are independent draws.

    Returns:
        An array with the best bid for each mask, and a bound on the utility per round that those
        bids lose against the true best ones.

    Example:
        Against uniform rival bids at first price, it is best to bid half the mean value.

        >>> env = gym.make("PartiallyInformedAuction-FirstPrice-v0", dim=2, bits=1)
        >>> bids, error = best_bids(env)
        >>> round(float(bids[0] / env.unwrapped.market.expected_value(0)), 1)
        0.5
    """
    sealed = single_env_of(env)
    if sealed.game.auction is None:
        raise ValueError(f"env must be a sealed-bid env, got {env!r}")
    if sealed.game.is_threshold_game and sealed.game.budget is None:
        market = sealed.market
        error = market.oracle_error**2 / 2 / market.price_scale
        return market.expected_value(np.arange(market.n_masks)), error
    oracle = BidOracle.of(sealed.game, sealed.market)
    return oracle.best_bids.copy(), oracle.error


class BidOracle:
    """W and C of every mask, at the mask's row of `bids` and linear between them."""

    def __init__(self, game: Game, market: Market) -> None:
        if why_no_bid_oracle(game):
            raise ValueError(
                f"the oracle's bids need rivals' bids that are independent draws, and at most "
                f"{MAX_MASKS:,} masks"
            )
        assert game.auction is not None
        self._spend_per_round = None if game.budget is None else game.budget / game.horizon
        self._horizon, self._first_price = game.horizon, game.auction.first_price
        count = _SAMPLES * (4 if market.n_masks > 2**6 and game.rivals else 1)
        batches = _auctions(game, market, count)
        grid = common_grid(game.auction, np.concatenate([next(batches)[2] for _ in range(4)]))
        masks, values, to_beat = map(np.concatenate, zip(*batches, strict=True))
        offers = np.bincount(masks, minlength=market.n_masks)
        self.chances: Floats = offers / len(masks)
        probes = min(2**22 // market.n_masks, 2**13)
        if game.rivals or not ignores_the_mask(game.seller):
            groups = np.split(np.argsort(masks, kind="stable"), offers.cumsum()[:-1])
            samples = [
                Sample(to_beat[own], values[own] if game.rivals else None, grid, probes)
                for own in groups
            ]
        else:
            samples = [Sample(to_beat, None, grid, probes)] * market.n_masks
        if not game.rivals:  # winning then says nothing of the value
            samples = [
                one.with_value(market.oracle.mean(mask), market.oracle.standard_error(mask))
                if one.can_win
                else one
                for mask, one in enumerate(samples)
            ]
        width = max(len(one.bids) for one in samples)
        rows = np.zeros((3, market.n_masks, width))
        for mask, one in enumerate(samples):  # a short row repeats its first bid
            curves = np.array([one.bids, *one.curves(self._first_price)])
            rows[:, mask] = np.pad(curves, [(0, 0), (width - len(one.bids), 0)], "edge")
        self.bids, self.worth, self.cost = rows
        # Complex numbers sort by their real part first, so one search finds a mask's bid.
        self._places = (np.arange(market.n_masks)[:, None] + 1j * self.bids).ravel()
        errors = [
            one.error(self._first_price, 1 + self.shadow, market.max_value) for one in samples
        ]
        #: A bound, but for bad luck, on what the best bids found lose per round to the true best.
        self.error = float(self.chances @ errors)

    @classmethod
    def of(cls, game: Game, market: Market) -> BidOracle:
        """Envs with equal rules share one."""
        key = (game.auction, game.rivals, game.seller, game.budget, game.horizon)
        known = _KNOWN.setdefault(market, [])
        for other, oracle in known:
            if _same(key, other):
                return oracle
        oracle = cls(game, market)
        known[:] = [*known[-3:], (key, oracle)]
        return oracle

    @cached_property
    def shadow(self) -> float:
        """The λ at which the best bids spend the budget, on average."""
        if self._spend_per_round is None or self.spend(0.0) <= self._spend_per_round:
            return 0.0
        low, high = 0.0, 20.0  # of ln(1 + λ)
        for _ in range(40):
            middle = (low + high) / 2
            over = self.spend(np.expm1(middle)) > self._spend_per_round
            low, high = (middle, high) if over else (low, middle)
        return float(np.expm1(high))

    @cached_property
    def gains(self) -> Floats:
        return np.asarray(self.worth - (1 + self.shadow) * self.cost)

    @cached_property
    def best_bids(self) -> Floats:
        return np.asarray(self.bids[np.arange(len(self.bids)), self.gains.argmax(axis=1)])

    @cached_property
    def _best(self) -> Floats:
        return np.asarray(self.gains.max(axis=1))

    def spend(self, shadow: float) -> float:
        best = (self.worth - (1 + shadow) * self.cost).argmax(axis=1)
        return float(self.chances @ self.cost[np.arange(len(best)), best])

    def at(self, curves: Floats, masks: Any, bids: Any) -> Any:
        """The `worth`, `cost` or `gains` of any bids. It takes numbers or arrays."""
        last = (masks + 1) * self.bids.shape[1] - 1
        above = np.minimum(self._places.searchsorted(masks + 1j * bids, side="right"), last)
        low, high = self.bids.take(above - 1), self.bids.take(above)
        along = (bids - low) / (high - low)
        # No rival bids between two neighbouring float32s, so there the curve is a step.
        along = np.where(np.nextafter(np.float32(low), np.inf) >= high, along // 1, along)
        return (1 - along) * curves.take(above - 1) + along * curves.take(above)

    def score(self, last: Round, ended: Any) -> tuple[Any, Any]:
        """Regret, and the oracle's utility with its share of λ·B."""
        best = self._best[last.mask]
        regret = np.maximum(best - self.at(self.gains, last.mask, last.bid), 0)
        if not self.shadow:
            return regret, best
        # The last round adds λ·(B − spent), and the λ·B of any rounds that a time limit cut off.
        rounds = 1 + ended * (self._horizon - 1 - last.place)
        return (
            regret + ended * self.shadow * last.left,
            best + self.shadow * rounds * self._spend_per_round,
        )


def _same(key: tuple[Any, ...], other: tuple[Any, ...]) -> bool:
    try:
        return bool(key == other)
    except ValueError:  # a seller that holds arrays
        return False


def _auctions(game: Game, market: Market, count: int) -> Iterator[tuple[Indices, Floats, Floats]]:
    """Batches of masks, values, and the lowest bids that win."""
    assert game.auction is not None and callable(game.seller)
    rng, progress = stream("auctions", ORACLE_SEED), Progress("sampling auctions", count)
    view = SellerView.of(market, rng, game.horizon)
    for _ in range(count // _BATCH):
        x, masks, values = market.draw(rng, _BATCH)
        bids = game.post(game.seller(masks.copy(), np.zeros_like(masks), view), _BATCH)
        if game.rivals:
            bids = top_bids(game.rivals, x, values, bids, rng)
        yield masks.astype(np.int16), values, game.auction.price_to_beat(bids).astype(np.float32)
        progress.advance(_BATCH)
