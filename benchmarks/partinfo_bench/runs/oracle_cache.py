"""The oracles of the latest markets in this process, for a tuner that plays them again and again.

They are kept as pickles. So each call gets copies that no other call or thread can reach, on a
market of its own, which is watched as any other is.
"""

from __future__ import annotations

import pickle
import threading

from partinfo_gym import Market
from partinfo_gym.regret.bid_oracle import known_oracles
from partinfo_gym.tables.market import TableMarket

MOST_BYTES = 2**26


class OracleCache:
    """By a run's `oracle_key`. When it is full, the markets that were kept longest ago go first."""

    def __init__(self, most_bytes: int = MOST_BYTES) -> None:
        self._most_bytes = most_bytes
        self._pickles: dict[str, bytes] = {}
        self._lock = threading.Lock()

    def restore(self, key: str, market: Market) -> None:
        """Give the market its oracle and its bid oracles, if they were kept."""
        with self._lock:
            content = self._pickles.get(key)
        if content is not None:
            market.oracle, bid_oracles = pickle.loads(content)
            known_oracles(market)[:] = bid_oracles

    def keep(self, key: str, market: Market) -> None:
        """Only while no agent has had the chance to alter them."""
        if isinstance(market, TableMarket):  # its key may not tell one table from another
            return
        means, _ = market.oracle.known()
        if means.nbytes > self._most_bytes:  # it is not worth pickling to find out
            return
        try:
            content = pickle.dumps((market.oracle, known_oracles(market)))
        except (pickle.PicklingError, AttributeError, TypeError):  # a part is a local function
            return
        if len(content) > self._most_bytes:
            return
        with self._lock:
            self._pickles.pop(key, None)
            self._pickles[key] = content
            while sum(map(len, self._pickles.values())) > self._most_bytes:
                del self._pickles[next(iter(self._pickles))]

    def clear(self) -> None:
        with self._lock:
            self._pickles.clear()


ORACLES = OracleCache()
