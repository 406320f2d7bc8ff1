"""polars, imported in one place so that a missing extra gives a one-line error."""

from typing import TYPE_CHECKING

from partinfo_gym.checks import import_extra

if TYPE_CHECKING:
    import polars as pl
else:
    pl = import_extra("polars", "tables")

__all__ = ["pl"]
