"""`auto`, and the parts that it is made of."""

from partinfo_agents.ours.auto.appraiser import Appraiser, part_for

__all__ = ["Appraiser", "part_for"]
