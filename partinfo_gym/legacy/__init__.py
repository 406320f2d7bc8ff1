"""All that serves earlier releases: their import paths, names, pickles and results folders."""

from partinfo_gym.legacy import pickles
from partinfo_gym.legacy.paths import install

__all__ = ["install"]

pickles.register()
