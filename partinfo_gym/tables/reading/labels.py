"""Number the labels of a category in an order that no row order or file format changes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from partinfo_gym.arrays import Indices
from partinfo_gym.tables.reading.backend import pl
from partinfo_gym.tables.reading.cells import MISSING, Cells

MISSING_LABEL = "(missing)"


class Labels(NamedTuple):
    names: pl.Series
    """Numbers by size, then text by code point, then the labels of missing cells."""
    codes: Indices

    @classmethod
    def of(cls, cells: Cells) -> Labels:
        text = pl.col("text")
        lower = text.str.to_lowercase()
        # Formats differ in how they spell 1.0 and TRUE.
        spelling = (
            pl.when(text == "")
            .then(pl.lit(MISSING_LABEL))
            .when(lower.is_in(["true", "false"]))
            .then(lower)
            .otherwise(text.str.replace(r"^(-?[0-9]+)\.0$", "${1}"))
        )
        labels = cells.distinct.to_frame("text").select(text=spelling)
        absent = lower.is_in([*MISSING, MISSING_LABEL]).alias("absent")
        size = text.cast(pl.Float64, strict=False).alias("size")
        names = labels.unique().sort(absent, size, text, nulls_last=True).to_series()
        order = labels.to_series().replace_strict(names, pl.Series(np.arange(len(names))))
        return cls(names, order.to_numpy()[cells.codes])
