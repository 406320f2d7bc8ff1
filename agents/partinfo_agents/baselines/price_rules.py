"""Baselines that play the prices more than the masks."""

from __future__ import annotations

from partinfo_agents.baselines.bandits import Greedy
from partinfo_agents.bidding import AuctionResult
from partinfo_agents.buyer import AnyEnv, exact_chance
from partinfo_agents.ours.bid_curve import BidCurve
from partinfo_gym import Offer, Setting, checks


class Constant(BidCurve):
    """Learns the best single price limit or bid: it is `bid-curve` with every mask taken for one.

    Under a budget it lowers that one bid to make the money last.
    """

    def bid(self, mask: int, allowance: float) -> float:
        return super().bid(0, allowance)

    def record(self, result: AuctionResult) -> None:
        super().record(result._replace(mask=0))


class HoldOut(Greedy):
    """Pays only a `share` of a mask's mean value, so that a reacting seller keeps coming down."""

    def __init__(self, env: AnyEnv | Setting, seed: int | None = None, share: float = 0.01) -> None:
        super().__init__(env, seed)
        self._share = checks.number("share", share, 0, 1)

    @exact_chance
    def limit(self, offer: Offer) -> float:
        return self._share * super().limit(offer)
