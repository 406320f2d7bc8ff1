"""A policy's true value on a log, and the log's file."""

import dataclasses
import os
import pickle
import sys
import zipfile

import numpy as np
import pytest

from helpers import FIXTURES, make, play
from partinfo_agents import Buyer, frozen, make_agent
from partinfo_bench import Log, collect
from partinfo_bench.logs.records import arrays_of

pytestmark = pytest.mark.usefixtures("markets_made_once")

SMALL = {"dim": 2, "bits": 2}
RELEASED = FIXTURES / "log_v1.npz"


@pytest.fixture(scope="module")
def log():
    return collect("random", 60, horizon=30, **SMALL)


def cheap(obs):
    return obs[2] < 0.4


class Cheap:
    def predict(self, obs):
        return cheap(obs), None


class Counting:
    calls = 0

    def __call__(self, obs):
        self.calls += 1
        return cheap(obs)


class Thrifty(Buyer):
    def limit(self, offer):
        return 0.4


class Fickle(Buyer):
    def limit(self, offer):
        return self.rng.random()


class FirstRoundOnly:
    def predict(self, obs, state=None):
        return state is None, "later"


def test_every_form_of_a_policy_has_the_same_value(log):
    means = make(**SMALL).unwrapped.market.expected_value(log.mask)
    expected = np.mean((log.price < 0.4) * (means - log.price))
    buyer = Thrifty(make(**SMALL))
    forms = [cheap, Cheap(), frozen(cheap), buyer, buyer.predict, list(log.price < 0.4)]
    assert [log.true_value(form) for form in forms] == pytest.approx([expected] * 6)
    assert log.true_value(make_agent("random", make(**SMALL))) == log.true_value(0.5)
    assert np.flatnonzero(log.chances(FirstRoundOnly())).tolist() == [0, 30]


def test_an_unaffordable_offer_is_worth_nothing():
    log = collect("random", 30, horizon=30, budget=0, **SMALL)
    assert log.action.any() and not log.reward.any() and not log.truth.oracle_action.any()
    assert log.true_value(1) == 0


@pytest.mark.parametrize("name", ["thompson", "exp4vc", "auto"])
def test_an_agent_is_left_as_it_was(log, name):
    env = make(horizon=200, **SMALL)
    agent = make_agent(name, env, seed=0)
    play(env, agent, env.reset(seed=0)[0], 100)
    before = pickle.dumps(agent)
    chances = log.chances(agent)
    assert pickle.dumps(agent) == before
    offers = zip(log.mask.tolist(), log.price.tolist(), strict=True)
    assert chances.tolist() == [agent.purchase_probability(*offer) for offer in offers]


def test_a_callable_object_is_left_as_it_was(log):
    policy = Counting()
    assert log.true_value(policy) == log.true_value(cheap) and policy.calls == 0


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        ("oracle", "policy must be a function .* got 'oracle'"),
        (Thrifty, "policy must be a function"),
        (None, "policy must be a function"),
        (np.ones((60, 1)), r"of shape \(60,\), got \(60, 1\)"),
        (np.full(60, np.nan), "from 0 to 1, got nan"),
        (lambda obs: 2, "got 2 for round 0"),
        (lambda obs: [0.5, 0.5], "must return 1 to buy"),
        (Fickle(make(**SMALL), seed=0), "draws at random"),
        (Thrifty(make(bits=3)), r"observations of \(3 bits, price\), but this game has \(2 bits"),
        (frozen(cheap, wrappers=lambda env: env), "plays through wrappers"),
        (frozen(lambda obs: 2 * obs[:, 0], batched=True), "got 2.0 for round"),
    ],
)
def test_a_policy_without_a_known_value_is_refused(log, policy, message):
    with pytest.raises(ValueError, match=message):
        log.true_value(policy)


@pytest.mark.parametrize(
    "settings", [{"mask": "voronoi"}, {"budget": 2, "reports": "default", "resample_market": True}]
)
def test_a_log_survives_saving_and_numpy_alone_opens_it(settings, tmp_path):
    log = collect("random", 20, horizon=10, **SMALL, **settings)
    log.save(tmp_path / "log")
    assert os.listdir(tmp_path) == ["log"]
    loaded = Log.load(str(tmp_path / "log"))
    np.testing.assert_equal(vars(loaded), vars(log))
    assert type(loaded) is Log and repr(loaded).startswith("Log(agent='random', rounds=20,")
    with np.load(tmp_path / "log", allow_pickle=False) as arrays:
        np.testing.assert_equal({name: arrays[name] for name in arrays_of(log)}, arrays_of(log))


def test_a_log_of_format_1_still_opens():
    log = Log.load(RELEASED)
    assert (len(log), log.agent, log.explore, log.setting.budget) == (24, "report-ratio", 0.5, 2)
    assert log.reports.arrival.tolist() == [7, 11, 19, 23]
    assert log.true_value(cheap) == pytest.approx(0.150490757)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 3}, "has format version 3, .* upgrade partinfo-gym"),
        ({"version": None}, "has format version None"),
        ({"format": None}, "is not a log; give the path"),
        ({"price": None}, "is damaged.*it lacks 'price'"),
        ({"price": np.zeros(3)}, r"price must be float64 of shape \(24,\), got .* \(3,\)"),
        ({"mask": np.zeros(24)}, "mask must be int64"),
        ({"about": "{"}, "is damaged"),
        ({"propensity": np.full(24, -0.5)}, "propensity must lie from 0 to 1, got -0.5"),
        ({"propensity": np.zeros(24)}, "propensity must be above 0"),
        ({"action": np.full(24, 7)}, "action must lie from 0 to 1, got 7"),
        ({"mask": np.full(24, 99)}, "mask must lie from 0 to"),
        ({"price": np.full(24, np.nan)}, "price must lie from 0 to 1, got nan"),
        ({"episode": np.zeros(24, np.int64)}, "episode must count"),
        ({"x": np.array([{}])}, "is damaged, or is not a log"),
    ],
)
def test_a_newer_foreign_or_incomplete_file_is_refused(changes, message, tmp_path):
    with np.load(RELEASED) as arrays:
        entries = {**arrays, **changes}
    np.savez(tmp_path / "log.npz", **{key: one for key, one in entries.items() if one is not None})
    with pytest.raises(ValueError, match=rf"log\.npz .*{message}"):
        Log.load(tmp_path / "log.npz")


def test_a_cut_or_damaged_file_is_never_misread(tmp_path):
    content = RELEASED.read_bytes()
    path = tmp_path / "log.npz"
    for end in [0, 1, 100, len(content) - 1]:
        path.write_bytes(content[:end])
        with pytest.raises(ValueError, match="not a log"):
            Log.load(path)
    original = vars(Log.load(RELEASED))
    for place in range(0, len(content), 101):
        damaged = bytearray(content)
        damaged[place] ^= 0x10
        path.write_bytes(damaged)
        try:
            np.testing.assert_equal(vars(Log.load(path)), original)  # a zip has unused bytes
        except ValueError as error:
            assert str(path) in str(error)


def test_a_lack_of_memory_is_told_apart_from_a_damaged_size(monkeypatch, tmp_path):
    with zipfile.ZipFile(RELEASED) as sound, zipfile.ZipFile(tmp_path / "log.npz", "w") as damaged:
        for name in sound.namelist():
            huge = sound.read(name).replace(b"(24,), }" + 14 * b" ", b"(%d,), }" % 10**15)
            damaged.writestr(name, huge)
    with pytest.raises(ValueError, match="shorter than its array"):
        Log.load(tmp_path / "log.npz")

    def runs_out(*arguments, **options):
        raise MemoryError

    monkeypatch.setattr(np.lib.format, "read_array", runs_out)
    with pytest.raises(MemoryError):
        Log.load(RELEASED)


def test_a_failed_save_leaves_the_old_file(log, tmp_path):
    log.save(tmp_path / "log.npz")
    with pytest.raises(ValueError, match="price must be float64 of shape"):
        dataclasses.replace(log, price=log.price[:5]).save(tmp_path / "log.npz")
    assert len(Log.load(tmp_path / "log.npz").price) == 60


def test_minari_is_optional(log, monkeypatch, tmp_path):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    monkeypatch.setitem(sys.modules, "minari", None)
    with pytest.raises(ValueError, match="name must be like 'partinfo/auto-v0'"):
        log.to_minari("no version")
    with pytest.raises(ImportError, match=r'pip install "minari\[hdf5\]"'):
        log.to_minari("partinfo/coin-v0")
