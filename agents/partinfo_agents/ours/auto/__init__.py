"""`auto`, and the parts that it is made of."""

from partinfo_agents.ours.auto.agent import make_auto, make_values
from partinfo_agents.ours.auto.earlier import Appraiser

#: Saved agents look for `Appraiser` here.
__all__ = ["Appraiser", "make_auto", "make_values"]
