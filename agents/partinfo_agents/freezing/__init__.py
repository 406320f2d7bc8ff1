"""`frozen`: a policy that is already trained, as an agent that never learns."""

from partinfo_agents.freezing.agent import Frozen, frozen

__all__ = ["Frozen", "frozen"]
