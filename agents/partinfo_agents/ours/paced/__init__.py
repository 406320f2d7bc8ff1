"""`paced`, for posted prices and for sealed bids."""

from partinfo_agents.ours.paced.agent import Paced
from partinfo_agents.ours.paced.bidder import PacedBidder

__all__ = ["Paced", "PacedBidder"]
