"""`pretrained`: its memory of a market, and the network that turns that memory into a limit."""

from partinfo_agents.ours.pretrained.agent import Pretrained, doubt_about

__all__ = ["Pretrained", "doubt_about"]
