"""The best bid under each mask, against rivals who do not change with time.

A bid b under mask y wins the value W(b) = E[v · 1(won)] and costs C(b) = E[payment]. With the
budget's shadow price λ, the oracle maximises G = W − (1+λ)·C, and regret is max G − G(b).
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias
from weakref import WeakKeyDictionary

import gymnasium as gym
import numpy as np

from partinfo_gym.arrays import Floats, Indices, Numeric, Truth, Whole, stream
from partinfo_gym.envs.base import single_env_of
from partinfo_gym.game.account import History, Round
from partinfo_gym.game.rules import Game
from partinfo_gym.game.sources import NEEDS_INDEPENDENT_ITEMS
from partinfo_gym.markets.market import ORACLE_SEED, Market
from partinfo_gym.progress import Progress
from partinfo_gym.regret.bid_sample import Sample, common_grid
from partinfo_gym.regret.means import scoring_oracle
from partinfo_gym.regret.won_rows import WonRows
from partinfo_gym.sellers import has_fixed_law, ignores_the_mask
from partinfo_gym.sellers.base import SellerView
from partinfo_gym.tables.market import TableMarket

MAX_MASKS = 2**12
#: Masks times distinct prices, in a log where noise lets any mask come with any price.
_MOST_NOISY_BIDS = 2**28
_SAMPLES = 2**22
_BATCH = 2**14


class _Rules(NamedTuple):
    """All that an oracle depends on, besides its market."""

    #: The auction, the rivals and the seller.
    sale: tuple[object, ...]
    budget: float | None
    horizon: int

    @classmethod
    def of(cls, game: Game) -> _Rules:
        sale = (game.auction, game.rivals, game.seller)
        return cls(sale=sale, budget=game.budget, horizon=game.horizon)


class _Auctions(NamedTuple):
    """The sampled auctions under each mask, and each mask's share of them."""

    samples: list[Sample]
    chances: Floats


class StoredBids(NamedTuple):
    """A `BidOracle` as plain numbers."""

    #: Its `bids`, `worth` and `cost`.
    curves: Floats
    chances: Floats
    error: float


#: A market's latest few oracles, each with the rules that it is for.
KnownOracles: TypeAlias = "list[tuple[_Rules, BidOracle]]"
_KNOWN: WeakKeyDictionary[Market, KnownOracles] = WeakKeyDictionary()


def known_oracles(market: Market) -> KnownOracles:
    """The list itself, so that an equal market's oracles can be added to it."""
    return _KNOWN.setdefault(market, [])


def why_no_bid_oracle(game: Game) -> str | None:
    if not game.source.is_independent:
        return NEEDS_INDEPENDENT_ITEMS
    where = "at first price, on a log, below a max_bid, or against rivals who see the item"
    if not has_fixed_law(game.seller):
        return f"{where}, regret is defined only if the rivals' bids are independent draws"
    if game.market.n_masks > MAX_MASKS:
        return f"{where}, regret needs at most {MAX_MASKS:,} masks, got {game.market.n_masks:,}"
    if game.replays_prices and game.market.noise:
        assert isinstance(game.market, TableMarket)
        most = _MOST_NOISY_BIDS // game.market.n_masks
        if (count := game.market.population.n_prices) > most:
            return f"with these noisy masks, regret needs at most {most:,} prices, got {count:,}"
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
    if not sealed.game.source.is_independent:
        raise ValueError(NEEDS_INDEPENDENT_ITEMS)
    if sealed.game.is_threshold_game and sealed.game.budget is None:
        market = sealed.market
        error = market.oracle_error**2 / 2 / market.price_scale
        return market.expected_value(np.arange(market.n_masks)), error
    oracle = BidOracle.of(sealed.game, sealed.market)
    return oracle.best_bids.copy(), oracle.error


class BidOracle:
    """W and C of every mask, at the mask's row of `bids` and linear between them."""

    #: They serve any budget. They are kept only if all masks share one sample, which is small.
    _auctions: _Auctions | None = None

    def __init__(self, game: Game, market: Market, auctions: _Auctions | None = None) -> None:
        _require_an_oracle(game)
        assert game.auction is not None
        first_price = game.auction.first_price
        auctions = auctions or _samples_by_mask(game, market)
        samples = auctions.samples
        if _is_alike_for_all_masks(game):
            self._auctions = auctions

        curves = [np.array([sample.bids, *sample.curves(first_price)]) for sample in samples]
        self._set_up(game, _as_rows(curves), auctions.chances)

        markup = 1 + self.shadow
        errors = [sample.error(first_price, markup, market.max_value) for sample in samples]
        #: A bound, but for bad luck, on what the best bids found lose per round to the true best.
        self.error = float(self.chances @ errors)

    def _set_up(self, game: Game, rows: Floats, chances: Floats) -> None:
        self._spend_per_round = None if game.budget is None else game.budget / game.horizon
        self._horizon = game.horizon
        self.chances = chances
        self.bids: Floats = rows[0]
        self.worth: Floats = rows[1]
        self.cost: Floats = rows[2]
        # Complex numbers sort by their real part first, so one search finds a mask's bid.
        self._places = np.ravel(np.arange(len(chances))[:, None] + 1j * self.bids)

    def save(self) -> StoredBids:
        curves = np.array([self.bids, self.worth, self.cost])
        return StoredBids(curves=curves, chances=self.chances, error=self.error)

    @classmethod
    def restore(cls, game: Game, market: Market, stored: StoredBids) -> None:
        """Let `of` find a copy of what was saved for this game, unless it has an oracle for it."""
        rules = _Rules.of(game)
        known = known_oracles(market)
        if any(_same(rules, other) for other, _ in known):
            return
        oracle = cls.__new__(cls)
        oracle._set_up(game, stored.curves.copy(), stored.chances.copy())
        oracle.error = stored.error
        _remember(known, rules, oracle)

    @classmethod
    def of(cls, game: Game, market: Market) -> BidOracle:
        """Envs with equal rules share one."""
        rules = _Rules.of(game)
        known = known_oracles(market)
        auctions = None
        for other, oracle in known:
            if _same(rules, other):
                return oracle
            if _same(rules.sale, other.sale):
                auctions = oracle._auctions
        oracle = LogOracle(game, market) if game.replays_prices else cls(game, market, auctions)
        _remember(known, rules, oracle)
        return oracle

    @cached_property
    def shadow(self) -> float:
        """The λ at which the best bids spend the budget, on average."""
        if self._spend_per_round is None or self.spend(0.0) <= self._spend_per_round:
            return 0.0
        # Bisect on ln(1 + λ).
        low = 0.0
        high = 20.0
        for _ in range(40):
            middle = (low + high) / 2
            if self.spend(np.expm1(middle)) > self._spend_per_round:
                low = middle
            else:
                high = middle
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

    def at(self, curves: Floats, masks: Whole, bids: Numeric) -> Floats:
        """The `worth`, `cost` or `gains` of any bids. It takes numbers or arrays."""
        last = (masks + 1) * self.bids.shape[1] - 1
        above = np.minimum(self._places.searchsorted(masks + 1j * bids, side="right"), last)
        low = self.bids.take(above - 1)
        high = self.bids.take(above)
        along = (bids - low) / (high - low)
        # No rival bids between two neighbouring float32s, so there the curve is a step.
        is_step = np.nextafter(low.astype(np.float32), np.inf) >= high
        along = np.where(is_step, along // 1, along)
        between: Floats = (1 - along) * curves.take(above - 1) + along * curves.take(above)
        return between

    def outcomes(self, masks: Whole, bids: Numeric) -> tuple[Floats, Floats]:
        """W and C of any bids."""
        return self.at(self.worth, masks, bids), self.at(self.cost, masks, bids)

    def _gain_at(self, masks: Whole, bids: Numeric) -> Floats:
        return self.at(self.gains, masks, bids)

    def score(self, last: Round | History, ended: Truth) -> tuple[Numeric, Numeric]:
        """Regret, and the oracle's utility with its share of λ·B."""
        best = self._best[last.mask]
        regret = np.maximum(best - self._gain_at(last.mask, last.bid + 0.0), 0)
        if self._spend_per_round is None or not self.shadow:
            return regret, best
        # The last round adds λ·(B − spent), and the λ·B of any rounds that a time limit cut off.
        rounds = 1 + ended * (self._horizon - 1 - last.place)
        return (
            regret + ended * self.shadow * last.left,
            best + self.shadow * rounds * self._spend_per_round,
        )


class LogOracle(BidOracle):
    """That of an auction log, which is exact.

    Its `bids` are only those that are the best at some λ. `outcomes` sums the rows for any other.
    """

    def __init__(self, game: Game, market: Market) -> None:
        _require_an_oracle(game)
        assert game.auction and isinstance(market, TableMarket) and market.table.prices is not None
        self._auction = game.auction
        to_beat = game.auction.price_to_beat(market.table.prices)
        self._won = WonRows(
            market.cohorts, market.table.values, to_beat, game.auction.max_bid, market.noise
        )
        rows = self._won.sums(np.arange(market.n_masks), np.inf)[0]
        self._rows = np.where(rows > 0, rows, 1)
        curves = [self._curves(mask) for mask in range(market.n_masks)]
        self._set_up(game, _as_rows(curves), chances=rows / rows.sum())
        self.error = 0.0

    def _curves(self, mask: int) -> Floats:
        """The bids on the upper hull of (C, W), with their W and C."""
        bids = np.union1d([0.0], self._auction.lowest_bids(self._won.amounts(mask)))
        worth, cost = self.outcomes(mask, bids)
        # Of several bids that cost the same, as when none of them wins, the lowest serves.
        curves = np.array([bids, worth, cost])[:, np.diff(cost, prepend=-1) > 0]
        _, gained, spent = np.diff(curves)
        if not len(spent):
            return curves
        from scipy import optimize  # it is slow to import

        hull = optimize.isotonic_regression(gained / spent, weights=spent, increasing=False)
        return np.asarray(curves[:, hull.blocks])

    def outcomes(self, masks: Whole, bids: Numeric) -> tuple[Floats, Floats]:
        wins, worth, prices = self._won.sums(masks, bids) / self._rows[masks]
        return worth, bids * wins if self._auction.first_price else prices

    def _gain_at(self, masks: Whole, bids: Numeric) -> Floats:
        worth, cost = self.outcomes(masks, bids)
        return np.asarray(worth - (1 + self.shadow) * cost)


def _require_an_oracle(game: Game) -> None:
    if reason := why_no_bid_oracle(game):
        raise ValueError(f"the oracle has no best bids: {reason}")


def _as_rows(curves: list[Floats]) -> Floats:
    """Each mask's bids, W and C in one array. A short row repeats its first bid."""
    width = max(own.shape[1] for own in curves)
    padded = [np.pad(own, [(0, 0), (width - own.shape[1], 0)], "edge") for own in curves]
    return np.stack(padded, axis=1)


def _remember(known: KnownOracles, rules: _Rules, oracle: BidOracle) -> None:
    known[:] = [*known[-3:], (rules, oracle)]


def _same(key: tuple[object, ...], other: tuple[object, ...]) -> bool:
    try:
        return bool(key == other)
    except ValueError:  # a seller that holds arrays
        return False


def _is_alike_for_all_masks(game: Game) -> bool:
    return not game.rivals and ignores_the_mask(game.seller)


def _samples_by_mask(game: Game, market: Market) -> _Auctions:
    assert game.auction is not None
    count = 4 * _SAMPLES if game.rivals and market.n_masks > 2**6 else _SAMPLES
    batches = _auctions(game, market, count)
    pilot = [to_beat for _, _, to_beat in itertools.islice(batches, 4)]
    grid = common_grid(game.auction, np.concatenate(pilot))
    masks, values, to_beat = map(np.concatenate, zip(*batches, strict=True))
    offers = np.bincount(masks, minlength=market.n_masks)
    probes = min(2**22 // market.n_masks, 2**13)

    if not _is_alike_for_all_masks(game):
        groups = np.split(np.argsort(masks, kind="stable"), offers.cumsum()[:-1])
        samples = [
            Sample(to_beat[own], values[own] if game.rivals else None, grid, probes)
            for own in groups
        ]
    else:
        samples = [Sample(to_beat, None, grid, probes)] * market.n_masks

    if not game.rivals:  # winning then says nothing of the value
        oracle = scoring_oracle(game, market)
        for mask, sample in enumerate(samples):
            if sample.can_win:
                samples[mask] = sample.with_value(oracle.mean(mask), oracle.standard_error(mask))
    return _Auctions(samples=samples, chances=offers / len(masks))


def _auctions(game: Game, market: Market, count: int) -> Iterator[tuple[Indices, Floats, Floats]]:
    """Batches of masks, values, and the lowest bids that win."""
    assert game.auction is not None and callable(game.seller)
    rng = stream("auctions", ORACLE_SEED)
    progress = Progress("sampling auctions", count)
    view = SellerView.of(market, rng, game.horizon)
    rounds = np.zeros(_BATCH, dtype=np.int64)
    for _ in range(count // _BATCH):
        block = game.priced(game.source.draw(market, rng, rounds), rounds, game.seller, view)
        to_beat = game.auction.price_to_beat(block.prices).astype(np.float32)
        yield block.masks.astype(np.int16), block.values, to_beat
        progress.advance(_BATCH)
