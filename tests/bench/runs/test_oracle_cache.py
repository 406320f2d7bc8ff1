"""A repeated call in one process reuses its oracles, and gives the numbers of a first call."""

from unittest import mock

import numpy as np
import pytest

from partinfo_agents import Buyer
from partinfo_bench import compare
from partinfo_bench.runs.oracle_cache import ORACLES, OracleCache
from partinfo_gym import Market
from partinfo_gym.markets.population import CubePopulation
from partinfo_gym.regret import bid_oracle

SMALL = {"dim": 2, "bits": 2, "horizon": 200, "seeds": 1, "workers": 0}
FIRST_PRICE = {**SMALL, "auction": "first-price"}


@pytest.fixture(autouse=True)
def samplings(monkeypatch):
    """A list of the kinds of oracle that were sampled. The bid oracles are rough, to be quick."""
    kinds = []

    def note(owner, name, kind):
        real = getattr(owner, name)

        def noted(*arguments):
            kinds.append(kind)
            return real(*arguments)

        monkeypatch.setattr(owner, name, noted)

    note(CubePopulation, "cell_means", "means")
    note(bid_oracle, "_samples_by_mask", "bids")
    monkeypatch.setattr(bid_oracle, "_SAMPLES", 2**17)
    ORACLES.clear()
    yield kinds
    ORACLES.clear()


def regret(agent="greedy", **settings):
    return compare([agent], **settings)[0]["regret"]


def test_a_repeated_call_samples_nothing(samplings):
    assert regret(**FIRST_PRICE) == regret(**FIRST_PRICE)
    assert samplings == ["means", "bids"]


@pytest.mark.parametrize(
    ("change", "sampled"),
    [
        ({"budget": 5}, []),
        ({"reserve": 0.2}, ["bids"]),
        ({"prices": "lognormal"}, ["bids"]),
        ({"seeds": [1]}, ["means", "bids"]),
    ],
)
def test_other_settings_get_their_own_oracles(samplings, change, sampled):
    alone = regret(**FIRST_PRICE | change)
    ORACLES.clear()
    regret(**FIRST_PRICE)
    samplings.clear()
    assert regret(**FIRST_PRICE | change) == alone
    assert samplings == sampled


class Scales(Buyer):
    """It halves the oracle's means in place, as a careless line of NumPy might."""

    def __init__(self, env, seed=None):
        super().__init__(env, seed)
        means, _ = env.unwrapped.market.oracle.known()
        means /= 2

    def limit(self, offer):
        return 0.5


class AsksForBids(Buyer):
    def __init__(self, env, seed=None):
        super().__init__(env, seed)
        self.bids, _ = bid_oracle.best_bids(env)

    def limit(self, offer):
        return self.bids[offer.mask]


@pytest.mark.parametrize("agent", [Scales, AsksForBids])
def test_a_peek_is_noticed_every_time_and_changes_no_later_call(agent, capsys):
    before = regret(**FIRST_PRICE)
    for _ in range(2):
        regret(agent, **FIRST_PRICE)
        assert "counts as knowing the distribution" in capsys.readouterr().err
    assert regret(**FIRST_PRICE) == before
    posted = regret(**SMALL)
    ORACLES.clear()
    assert regret(**SMALL) == posted


def test_each_market_gets_a_copy_and_the_oldest_goes_first(samplings):
    kept = Market.generate(dim=2, bits=2)
    cache = OracleCache(most_bytes=250)
    with mock.patch("pickle.dumps", return_value=bytes(100)), mock.patch("pickle.loads") as loads:
        loads.return_value = (kept.oracle, [])
        for key in "abc":
            cache.keep(key, kept)
        for key, count in (("a", 0), ("b", 1), ("c", 2)):
            cache.restore(key, kept)
            assert loads.call_count == count

    ORACLES.keep("key", kept)
    twin = Market.generate(dim=2, bits=2)
    ORACLES.restore("key", twin)
    assert np.array_equal(twin.oracle.known(), kept.oracle.known())
    assert not np.shares_memory(twin.oracle.known()[0], kept.oracle.known()[0])
    assert samplings == ["means"]
