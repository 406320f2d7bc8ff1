"""Progress of slow work, on the logger `partinfo_gym.progress`. Quick work says nothing."""

from __future__ import annotations

import logging
import time

LOG = logging.getLogger(__name__)
QUIET_SECONDS = 3.0
_PAUSE_SECONDS = 5.0


class Progress:
    def __init__(self, what: str, total: int | None = None) -> None:
        self.total = total
        self._what = what
        self._done = 0
        self._pieces = 0
        self._seconds = 0.0
        self._due = QUIET_SECONDS
        self._last = time.monotonic()
        #: The seconds and the size of the longest piece of work.
        self._longest = (0.0, 0)

    def advance(self, count: int, since: float | None = None) -> None:
        """`since` is when this piece of work began, if other work came between."""
        now = time.monotonic()
        seconds = now - (self._last if since is None else since)
        self._last = now
        self._seconds += seconds
        self._done += count
        self._pieces += 1
        self._longest = max(self._longest, (seconds, count))
        if self._seconds < self._due:
            return
        self._due = self._seconds + _PAUSE_SECONDS
        state = "so far" if self.total is None else f"of {self.total:,}{self._left(self.total)}"
        shares = {self._what: self._done / self.total} if self.total else {}
        # A warning, since Python shows nothing lower unless asked.
        LOG.warning("%s: %s %s", self._what, f"{self._done:,}", state, extra={"shares": shares})

    def _left(self, total: int) -> str:
        """The longest piece may hold an import or a stall, so the pace is that of the others."""
        longest_seconds, longest_count = self._longest
        seconds = self._seconds - longest_seconds
        done = self._done - longest_count
        if self._pieces < 3 or seconds < QUIET_SECONDS / 2 or not done:
            return ""
        return f", about {duration(seconds / done * max(total - self._done, 0))} left"


def duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 1.5 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} s"
