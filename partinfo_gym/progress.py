"""Progress of slow work, on the logger `partinfo_gym.progress`. Quick work says nothing."""

from __future__ import annotations

import logging
import time

LOG = logging.getLogger(__name__)
QUIET_SECONDS = 3.0
_PAUSE_SECONDS = 5.0


class Progress:
    def __init__(self, what: str, total: int | None = None) -> None:
        self._what, self.total, self._done = what, total, 0
        self._seconds, self._due, self._last = 0.0, QUIET_SECONDS, time.monotonic()

    def advance(self, count: int, since: float | None = None) -> None:
        """`since` is when this piece of work began, if other work came between."""
        now = time.monotonic()
        self._seconds += now - (self._last if since is None else since)
        self._done, self._last = self._done + count, now
        if self._seconds < self._due:
            return
        self._due = self._seconds + _PAUSE_SECONDS
        state = f"{self._done:,} so far"
        if self.total is not None:
            left = self._seconds * max(self.total / max(self._done, 1) - 1, 0)
            state = f"{self._done:,} of {self.total:,}, about {duration(left)} left"
        # A warning, since Python shows nothing lower unless asked.
        LOG.warning("%s: %s", self._what, state)


def duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 1.5 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} s"
