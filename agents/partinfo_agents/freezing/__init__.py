"""`frozen`: a policy that is already trained, as an agent that never learns."""

from partinfo_agents.freezing.agent import Frozen, Retrained, frozen

__all__ = ["Frozen", "Retrained", "frozen"]
