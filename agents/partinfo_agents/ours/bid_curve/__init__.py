"""`bid-curve`, and its model of what each bid earns."""

from partinfo_agents.ours.bid_curve.agent import BidCurve

__all__ = ["BidCurve"]
