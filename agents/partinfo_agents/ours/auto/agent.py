"""One agent for every game, made of three parts that combine as the game's own do.

- What a mask is worth: `Values`, or under private reports `ValuesFromReports`.
- What it costs to win: `PostedPrices`, or in a sealed auction `RivalBids`.
- How to pace, if there is a budget: `Pacer`.

In the games that docs/optimistic.md has a proof for, a `Guard` stands around them.
"""

from __future__ import annotations

import math
from collections import deque

from partinfo_agents.base import Agent, Info
from partinfo_agents.bidding import AuctionResult, Bidder
from partinfo_agents.buyer import Outcome, exact_chance, rounds_covered
from partinfo_agents.ours.auto.curse import Curse
from partinfo_agents.ours.auto.guard import Guarded, GuardedBidder
from partinfo_agents.ours.auto.high_bids import HighBids
from partinfo_agents.ours.auto.history import History, MaskValues, phase_of
from partinfo_agents.ours.auto.pacer import Pacer
from partinfo_agents.ours.auto.posted_prices import PostedPrices
from partinfo_agents.ours.auto.report_values import ReportEstimates, ValuesFromReports
from partinfo_agents.ours.auto.rival_bids import RivalBids
from partinfo_agents.ours.auto.values import Values
from partinfo_gym.game.setting import Offer, Setting

#: The costs and the pace are refitted once the rounds have grown by this share, or by this many.
_REFIT_GROWTH = 0.2
_LONGEST_WAIT = 2**14


def make_values(setting: Setting, seed: int | None = None) -> Values | ValuesFromReports:
    if setting.reports:
        return ValuesFromReports(setting, seed)
    return Values(setting, seed)


def make_auto(setting: Setting, seed: int | None = None) -> Agent:
    """At a posted price with no budget, the values are all that it needs."""
    auction = setting.auction
    if auction is None and setting.budget is None:
        values = make_values(setting, seed)
        return Guarded(values) if _is_plain(setting) else values
    bidder = Auto(setting, seed)
    if auction is None or auction.max_bid < setting.max_value:  # the proof needs every bid
        return bidder
    if _is_plain(setting) and not (auction.first_price or auction.levels):
        return GuardedBidder(bidder)
    return bidder


def _is_plain(setting: Setting) -> bool:
    return setting.budget is None and not (setting.constraint or setting.reports)


class Auto(Bidder):
    """It speaks to its values in money, and to its other parts in units of H."""

    #: Only at second price, where values are seen and money has no other use.
    _high_bids: HighBids | None = None

    def __init__(self, setting: Setting, seed: int | None = None) -> None:
        super().__init__(setting, seed)
        self._unit = setting.max_value
        self._values = make_values(setting, seed)
        self._costs = RivalBids(setting.auction, self._unit) if setting.auction else PostedPrices()
        self._pacer = None if setting.budget is None else Pacer(setting.horizon)
        if _is_plain(setting) and setting.auction and not setting.auction.first_price:
            self._high_bids = HighBids()
        self._history = History()
        self._rounds = 0
        self._next_refit = 1.0
        #: Under private reports, each sub-env's latest auctions: the mask, and the price if it won.
        self._awaiting: dict[int, deque[tuple[int, float | None]]] = {}

    @exact_chance
    def limit(self, offer: Offer) -> float:
        rounds_left = self._rounds_left(offer.rounds_left)
        money = math.inf if offer.money_left is None else offer.money_left
        if offer.price is None:
            markup = self._markup(money, rounds_left)
        else:
            # Money gets dearer as it goes, so this price is charged at the rate halfway through.
            markup = self._markup(money - offer.price / 2, rounds_left - 1)
        return self._limit_at(offer.mask, markup, rounds_left)

    def bid(self, mask: int, allowance: float) -> float:
        rounds_left = self._rounds_left(None)
        markup = self._markup(allowance * rounds_left, rounds_left)
        return self._limit_at(mask, markup, rounds_left)

    def _rounds_left(self, shown: int | None) -> int:
        """Only a budget or a constraint shows them. Elsewhere it takes each episode to be whole."""
        return shown or self.setting.horizon - self._rounds % self.setting.horizon

    def _markup(self, money: float, rounds: int) -> float:
        if self._pacer is None:
            return 1.0
        return self._pacer.markup(money / self._unit, rounds)

    def _limit_at(self, mask: int, markup: float, rounds_left: int) -> float:
        if self._high_bids and self._high_bids.is_due:
            return self._unit
        return self._usual_limit(mask, markup, rounds_left)

    def _usual_limit(self, mask: int, markup: float, rounds_left: int) -> float:
        value = self._values.threshold(mask) / self._unit
        phase = phase_of(rounds_left, self.setting.horizon)
        return self._costs.limit(mask, value, markup, phase) * self._unit

    @property
    def _learns(self) -> bool:
        return True

    def _take_in(
        self, offer: Offer, result: AuctionResult | None, info: Info, sub_env: int
    ) -> None:
        if isinstance(self._values, ReportEstimates):
            outcome = self._with_report(self._outcome(offer, info), offer.mask, info, sub_env)
            self._values.learn_from_bid(offer, outcome, result)
            if isinstance(self._costs, RivalBids):
                self._await_report(offer.mask, result, sub_env)
                self._match_report(self._costs.curse, outcome, sub_env)
        elif result is not None:
            if self._high_bids:
                self._note_high_bids(self._high_bids, result)
            self._learn_value(self._values, result)

        phase = phase_of(self._rounds_left(offer.rounds_left), self.setting.horizon)
        self._rounds += 1
        if result is not None:
            self._remember(result, phase)

    def _note_high_bids(self, high_bids: HighBids, result: AuctionResult) -> None:
        if not result.won:
            high_bids.note_loss()
            return
        usual = result.bid
        if high_bids.is_due:
            usual = self._usual_limit(result.mask, 1.0, self._rounds_left(None))
        unit = self._unit
        high_bids.note_win(result.mask, result.price / unit, result.value / unit, usual / unit)

    def _learn_value(self, values: Values, result: AuctionResult) -> None:
        if self.setting.auction and result.to_beat == 0:
            # Every bid wins what no rival wants, so its value cannot change the best bid. And if
            # the rivals know it to be worthless, it would make the whole mask look so.
            return
        values.record(result)
        if isinstance(self._costs, RivalBids) and result.won:
            value = result.value / self._unit
            self._costs.curse.add(result.mask, [result.price / self._unit], value, noise=0.0)

    def _await_report(self, mask: int, result: AuctionResult | None, sub_env: int) -> None:
        assert self.setting.reports is not None
        if sub_env not in self._awaiting:
            held = self.setting.reports.rounds_held(self.setting.horizon)
            self._awaiting[sub_env] = deque(maxlen=held)
        price = result.price / self._unit if result is not None and result.won else None
        self._awaiting[sub_env].append((mask, price))

    def _match_report(self, curse: Curse, outcome: Outcome, sub_env: int) -> None:
        """If a report came, tell the curse each of its entries, with the prices behind it."""
        if outcome.report is None or outcome.report_rounds is None:
            return
        auctions = list(self._awaiting[sub_env])
        covered = rounds_covered(self.setting, outcome.report_rounds, len(auctions))
        prices_by_mask: dict[int, list[float]] = {}
        for mask, price in auctions[covered]:
            if price is not None:
                prices_by_mask.setdefault(mask, []).append(price)

        reports = self.setting.reports
        assert reports is not None
        noise = 2 * reports.noise_scale(1.0) ** 2 * reports.periods(*outcome.report_rounds)
        for mask, prices in prices_by_mask.items():
            curse.add(mask, prices, outcome.report.item(mask) / self._unit, noise)

    def _remember(self, result: AuctionResult, phase: int) -> None:
        price = math.nan if result.to_beat is None else result.to_beat / self._unit
        self._history.add(result.mask, phase, price, result.bid / self._unit, result.won)
        if self._rounds >= self._next_refit:
            self._next_refit = self._rounds + min(_REFIT_GROWTH * self._rounds, _LONGEST_WAIT)
            self._refit()

    def _refit(self) -> None:
        rounds = self._history.rounds()
        values = MaskValues.of(rounds.masks, self._values.mean, self._values.threshold, self._unit)
        usual_markup = self._markup(self.setting.budget or 0.0, self.setting.horizon)
        self._costs.refit(rounds, values, usual_markup)
        if self._pacer is not None:
            self._pacer.expect(self._costs.spends())
