"""`geometric`, and its models of the items, the mask and the values."""

from partinfo_agents.ours.geometric.agent import Geometric

__all__ = ["Geometric"]
