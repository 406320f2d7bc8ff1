"""Encode columns as features in [0, 1]."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from partinfo_gym.arrays import Floats, Indices
from partinfo_gym.tables.blocks import Column, numbered
from partinfo_gym.tables.reading.inference import Quantity
from partinfo_gym.tables.reading.labels import MISSING_LABEL, Labels

MAX_LABELS = 32
MAX_FEATURES = 1_024
_MICROSECONDS_A_DAY = 86_400e6
#: Numbers under such a name count days, as in 17 or 20240131.
_DAY_NAME = re.compile(r"(?i)^(?:day|date)(?:[\W_]*(?:id|no|key|index|number))?$|[\W_]date$")
_MOST_DAYS_OF_A_WEEK = 7


@dataclass
class Features:
    n_earlier: int | None = None
    """If it is given, the encoding is fitted to only so many rows, from the first."""
    scaled: list[Floats] = field(default_factory=list)
    categories: list[Indices] = field(default_factory=list)
    kinds: dict[str, str] = field(default_factory=dict)
    """How each column was read, in words."""
    scaled_from: list[str] = field(default_factory=list)
    categories_from: list[str] = field(default_factory=list)
    """The column that each of `scaled` and of `categories` came from."""
    days: list[Column] = field(default_factory=list)
    """The day of each row, for each column of dates."""
    category_widths: list[int] = field(default_factory=list)
    _widths: dict[str, int] = field(default_factory=dict)

    def add_quantity(self, name: str, quantity: Quantity) -> None:
        missing = np.isnan(quantity.numbers)
        earlier = slice(self.n_earlier)
        if missing[earlier].all():
            self.kinds[name] = "empty, left out"
            return
        present = ~missing if missing.any() else slice(None)
        numbers = quantity.numbers[present]
        scaled = np.full(len(missing), 0.5, dtype=np.float32)
        if quantity.kind == "yes/no":
            scaled[present] = numbers
        elif self.n_earlier is None:
            scaled[present] = mid_ranks(numbers)
        else:
            scaled[present] = _ranks_among(numbers, quantity.numbers[earlier][~missing[earlier]])
        encoded = [scaled, missing.astype(np.float32)] if missing[earlier].any() else [scaled]
        self.scaled += encoded
        self.scaled_from += [name] * len(encoded)
        if quantity.kind == "date":
            self.days.append(_days(name, quantity.numbers // _MICROSECONDS_A_DAY))
        elif _DAY_NAME.search(name) and len(np.unique(numbers)) > _MOST_DAYS_OF_A_WEEK:
            self.days.append(_days(name, quantity.numbers))
        self._record(name, quantity.kind, len(encoded), int(missing.sum()))

    def add_category(self, name: str, labels: Labels) -> None:
        counts = np.bincount(labels.codes)
        # A stable sort breaks ties by label, whatever the order of the rows.
        fitted = np.bincount(labels.codes[: self.n_earlier])
        kept = np.sort(np.argsort(-fitted, kind="stable")[:MAX_LABELS])
        if self.n_earlier is not None:
            kept = kept[fitted[kept] > 0]
        slots = np.full(len(counts), len(kept), dtype=np.uint8)
        slots[kept] = np.arange(len(kept))
        self.categories.append(slots[labels.codes])
        self.categories_from.append(name)
        kind = f"category, {len(counts):,} label(s)"
        width = len(kept)
        if len(counts) > len(kept):
            kind += f", the rarest {len(counts) - len(kept):,} pooled"
        if len(counts) > len(kept) or self.n_earlier is not None:  # later rows may bring new labels
            width += 1
        self.category_widths.append(width)
        missing = counts[(labels.names == MISSING_LABEL).to_numpy()].sum()
        self._record(name, kind, width, int(missing))

    def _record(self, name: str, kind: str, width: int, missing: int) -> None:
        self.kinds[name] = f"{kind}, {missing:,} missing" if missing else kind
        self._widths[name] = width
        if sum(self._widths.values()) > MAX_FEATURES:
            widest = sorted(self._widths, key=self._widths.__getitem__, reverse=True)[:5]
            raise ValueError(
                f"the columns encode to more than the limit of {MAX_FEATURES:,} features; pass "
                f"some to --drop, such as {', '.join(map(repr, widest))}"
            )


def _days(name: str, days: Floats) -> Column:
    """A row with no date comes last, on a day of its own."""
    after_the_last = np.nanmax(days) + 1 + np.arange(len(days))
    return Column(name=name, codes=numbered(np.where(np.isnan(days), after_the_last, days)))


def mid_ranks(numbers: Floats) -> Floats:
    """The share of numbers below each one, counting equal ones as half."""
    inverse = _grid_steps(numbers)
    if inverse is None:
        order = np.argsort(numbers)
        ordered = numbers[order]
        inverse = np.empty_like(order)
        inverse[order] = np.cumsum(np.concatenate([[False], ordered[1:] != ordered[:-1]]))
    counts = np.bincount(inverse)
    ranks: Floats = (np.cumsum(counts) - counts / 2) / len(numbers)
    return ranks.take(inverse)


def _ranks_among(numbers: Floats, known: Floats) -> Floats:
    """As `mid_ranks`, but counting only the `known` numbers."""
    ordered = np.sort(known)
    below = ordered.searchsorted(numbers, side="left")
    return np.asarray((below + ordered.searchsorted(numbers, side="right")) / 2 / len(known))


def _grid_steps(numbers: Floats) -> Indices | None:
    """Counts and money lie on a grid, where counting is far quicker than sorting."""
    low = float(numbers.min())
    high = float(numbers.max())
    if max(-low, high) >= 1e12:
        return None
    for scale in (1, 100):
        is_short = (high - low) * scale <= 4 * len(numbers)
        # The first few numbers usually rule a grid out without a full pass.
        if is_short and _steps_on_grid(numbers[:100], scale) is not None:
            steps = _steps_on_grid(numbers, scale)
            if steps is not None:
                return np.asarray(steps - round(low * scale), dtype=np.int64)
    return None


def _steps_on_grid(numbers: Floats, scale: int) -> Floats | None:
    steps: Floats = np.rint(numbers * scale)
    return steps if (steps / scale == numbers).all() else None
