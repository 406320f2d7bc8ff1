"""A user's own market, seller, family or constraint in `compare`, `sweep` and `collect`."""

import json
import pickle
import re
import subprocess
import sys
import threading
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pytest
import scipy.stats

from helpers import ENV_ID, FIXTURES, ROOT, cli_here, compare_quietly, make, regret
from partinfo_agents import make_agent
from partinfo_bench import Log, collect, compare, load_runs, sweep
from partinfo_gym import Market
from partinfo_gym.game.constraints import Constraint
from partinfo_gym.game.sources import Source

SMALL = {"dim": 2, "bits": 1, "horizon": 60}
HERE = {"seeds": [3], "workers": 0}
PROBLEM = """
import numpy as np
import scipy.stats
from partinfo_gym import CustomItems, Market, SimHash

PRICE = 0.25

def seller(masks, rounds, view):
    return np.full(len(masks), PRICE)

def family(rng):
    return {"prices": seller}

square = CustomItems(2, lambda rng, n: rng.random((n, 2)), lambda x: np.zeros(len(x)))
market = Market(square, SimHash([[1, 0]], centre=0.5), lambda x: x[:, 0])
beta = scipy.stats.beta(2, 3)
"""


class PurchaseCap(Constraint):
    def limit(self, left):
        return np.where(left > 0, np.inf, -1.0)

    def spend(self, left, bought, paid):
        return left - bought


class Worthless(Source):
    def draw(self, market, rng, rounds):
        block = super().draw(market, rng, rounds)
        return block._replace(values=np.zeros(len(rounds)))


class Stubborn(NamedTuple):
    """A reacting seller that JSON would take for a list."""

    asked: float

    def price(self, mask, round_index, view):
        return self.asked

    def observe(self, mask, price, bought):
        pass


def at_price(price):
    return lambda masks, rounds, view: np.full(len(masks), price)


def documented_parts(page):
    """The arguments of each `gym.make` in a page's samples."""
    made = []

    def noting(env_id, **arguments):
        made.append(arguments)
        return make_env(env_id, **arguments)

    make_env = gym.make
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gym, "make", noting)
        for sample in re.findall(r"^```python\n(.*?)^```", text, re.M | re.S):
            exec(sample, {"__name__": "__main__"})
    return made


@pytest.mark.parametrize(("page", "workers"), [("markets.md", 1), ("sellers.md", 0)])
def test_the_manuals_own_parts_go_to_compare_as_they_are(page, workers):
    samples = documented_parts(page)
    assert len(samples) == 2
    for parts in samples:
        (run,) = compare_quietly(["greedy"], seeds=[3], workers=workers, horizon=60, **parts)
        seed = {} if "market" in parts else {"market_seed": 3}
        assert run["regret"] == regret("greedy", 3, horizon=60, **parts, **seed) > 0


@pytest.mark.parametrize(
    "parts",
    [
        {"prices": scipy.stats.beta(2, 3)},
        {"prices": Stubborn(0.5)},
        {"prices": {"name": "switch", "early": at_price(0.1)}},
        {"valuation": lambda x: x[:, 0] ** 2, "epsilon": 1},
        {"auction": "second-price", "rivals": lambda x, values, bids, rng: x[:, 0] * bids},
    ],
    ids=lambda parts: " ".join(parts),
)
def test_a_run_is_the_env_that_gym_make_makes(parts):
    (run,) = compare(["thompson"], **HERE, **SMALL, **parts)
    assert run["regret"] == regret("thompson", 3, market_seed=3, **SMALL, **parts) > 0


def test_a_given_market_serves_every_seed_and_is_left_as_it_was():
    market = Market.generate(dim=2, bits=2, market_seed=8)
    for given in (market, market.to_json(), json.dumps(market.to_json())):
        runs = compare(["greedy"], seeds=2, workers=0, horizon=60, market=given)
        expected = [regret("greedy", seed, market=given, horizon=60) for seed in (0, 1)]
        assert [run["regret"] for run in runs] == expected
        assert runs[0]["env.market"] == market.to_json()
    with pytest.raises(ValueError, match="bits=3 cannot be combined with market="):
        compare(["greedy"], market=market, bits=3)


@pytest.mark.parametrize("epsilon", [None, 12])
def test_rare_masks_of_an_own_market_are_still_valued(epsilon):
    parts = {"dim": 6, "bits": 8, "mask": "simhash-uncentred", "valuation": lambda x: x[:, 0]}
    parts["epsilon"] = epsilon
    means, _ = make(market_seed=3, **parts).unwrapped.market.oracle.known()
    rare = int(np.flatnonzero(np.isnan(means))[0])

    def asks_about_it(masks, rounds, view):
        return np.full(len(masks), view.expected_value(rare))

    (run,) = compare(["always"], **HERE, horizon=60, prices=asks_about_it, **parts)
    assert run["regret"] == regret(
        "always", 3, market_seed=3, horizon=60, prices=asks_about_it, **parts
    )


def test_every_run_gets_parts_that_no_run_has_used():
    calls = []

    def dearer_each_time(masks, rounds, view):
        calls.append("seller")
        return np.full(len(masks), min(len(calls) / 100, 1))

    def valuation(x):
        return np.full(len(x), 0.5)

    agents = {"one": "always", "other": lambda env, seed: make_agent("always", env)}
    runs = compare(
        agents, seeds=2, workers=0, prices=dearer_each_time, valuation=valuation, **SMALL
    )
    assert [run["utility"] for run in runs] == pytest.approx([60 * 0.49] * 4)
    assert calls == []


def test_own_constraints_and_sources_are_ranked_by_utility():
    game = {"constraint": PurchaseCap(5), "prices": at_price(0.125), **SMALL}
    runs = compare(["never", "always"], **HERE, **game)
    env = make(market_seed=3, **game)
    env.reset(seed=3)
    assert runs[1]["utility"] == pytest.approx(sum(env.step(1)[1] for _ in range(5)))
    assert {(row["measure"], row["best"]) for row in runs.summary()} == {("utility", "always")}

    runs = compare(["never", "always"], **HERE, **SMALL, source=Worthless(), prices=at_price(0.125))
    assert [(run["regret"], run["utility"]) for run in runs] == [(None, 0), (None, -7.5)]


@pytest.mark.parametrize(
    "game",
    [
        {"prices": Stubborn(0.5), "episodes": 2},
        {"prices": "hunter", "budget": 3},
        {"family": [{}, {}, {}, {"prices": "adaptive"}], "episodes": 9},
    ],
    ids=lambda game: " ".join(game),
)
def test_a_reacting_seller_without_policy_regret_is_ranked_by_utility(game):
    runs = compare(["never", "always"], **HERE, **SMALL, **game)
    assert {row["measure"] for row in runs.summary()} == {"utility"}


def test_built_in_agents_get_no_more_of_an_own_market_than_of_any():
    env = make(
        family=lambda rng: {"valuation": lambda x: x[:, 0], "prices": at_price(0.5)}, **SMALL
    )
    env.reset(seed=0)
    for name in ("auto", "exp4vc", "thompson"):
        pickle.dumps(make_agent(name, env))  # it would fail if it held any of those functions
    with pytest.warns(UserWarning), pytest.raises((AttributeError, pickle.PicklingError)):
        pickle.dumps(make_agent("etc", env))  # it may know the items and their values


def test_an_agent_that_reads_an_own_market_is_noticed(capsys):
    def peeks(env, seed):
        env.unwrapped.market.expected_value(0)
        return make_agent("never", env)

    for parts in ({"valuation": lambda x: x[:, 0]}, {"family": lambda rng: {}, "episodes": 1}):
        compare([peeks], **HERE, **SMALL, **parts)
        assert "read market.expected_value" in " ".join(capsys.readouterr().err.split())


def test_an_agent_cannot_ask_for_its_family():
    def asks(env, seed):
        return env.unwrapped.family

    with pytest.raises(RuntimeError, match="an agent may not know its family"):
        compare([asks], **HERE, family="meta-v1/seen", horizon=5)
    with pytest.raises(AttributeError, match="an agent may not know its family"):
        collect(asks, 5, family="meta-v1/seen", horizon=5)


def test_a_reset_after_the_last_round_does_not_change_whose_regret_it_is():
    def resets_at_the_end(env, seed):
        for _ in range(env.unwrapped.total_rounds):
            env.step(0)
        env.reset()

    game = {"family": [{}, {"prices": "near-mean"}], "episodes": 6, **SMALL}
    mine, never = compare([resets_at_the_end, "never"], **HERE, **game)
    assert (mine["regret"], mine["oracle_error"]) == (never["regret"], never["oracle_error"])


def test_a_family_with_no_common_measure_is_refused():
    game = {"auction": "first-price", "episodes": 9, **SMALL}
    with pytest.raises(ValueError, match="no common measure"):
        compare(["never"], **HERE, **game, family=[{}, {"prices": "drift"}])
    with pytest.raises(RuntimeError, match="no common measure"):
        compare(
            ["never"], **HERE, **game, family=lambda rng: {"prices": rng.choice(["drift", "beta"])}
        )


def test_a_frame_plays_as_its_file_and_is_keyed_by_its_content(tmp_path):
    pandas = pytest.importorskip("pandas")
    rng = np.random.default_rng(0)
    frame = pandas.DataFrame(rng.integers(1, 50, (200, 3)), columns=["age", "visits", "spend"])
    frame.to_csv(tmp_path / "users.csv", index=False)
    changed = frame.copy()
    changed.loc[7, "spend"] += 1
    game = {"value": "spend", "bits": 1, "horizon": 60, **HERE}
    tables = [frame, frame.copy(), tmp_path / "users.csv", changed]
    runs = [compare(["greedy"], table=table, **game)[0] for table in tables]
    assert runs[0]["key"] == runs[1]["key"] != runs[3]["key"]
    market = Market.from_table(frame, "spend", bits=1, market_seed=3)
    (own,) = compare_quietly(["greedy"], market=market, horizon=60, **HERE)
    assert runs[0]["regret"] == runs[2]["regret"] == own["regret"] > 0
    form = {"table": tables[2], "value": "spend", "bits": 1, "market_seed": 3}
    assert compare(["greedy"], market=form, horizon=60, **HERE)[0]["regret"] == own["regret"]


def test_a_grid_of_own_parts_has_a_label_and_a_key_for_each(tmp_path):
    scenario = {"name": "s", "grid": {"prices": [at_price(0.25), at_price(0.5), "beta"]}, **SMALL}
    runs = sweep({"scenarios": [scenario], "agents": ["never"], "seeds": 1}, tmp_path, workers=0)
    labels = ["s prices=<lambda>", "s prices=<lambda> (2)", "s prices=beta"]
    assert [run["scenario"] for run in runs] == labels
    assert runs[0]["regret"] > runs[1]["regret"]


def test_a_sweep_plays_again_just_what_a_changed_part_or_file_touches(tmp_path):
    (tmp_path / "problem.py").write_text(PROBLEM)
    (tmp_path / "bids.csv").write_text("price\n0.25\n")
    (tmp_path / "own.toml").write_text(
        "horizon = 40\nseeds = 1\nagents = ['never']\nscenarios = [\n"
        "{ name = 'seller', prices = 'problem.py:seller' },\n"
        "{ name = 'family', family = ['problem.py:family'], episodes = 2 },\n"
        "{ name = 'market', market = 'problem.py:market', prices = 'problem.py:beta' },\n"
        "{ name = 'file', episodes = 2, family.prices = { name = 'file', path = 'bids.csv' } },\n]"
    )

    def swept():
        done = cli_here("sweep", "own.toml", "--out", "out", cwd=tmp_path)
        to_do = int(re.search(r"(\d+) still to do", done.stderr)[1])
        return to_do, {run["scenario"]: run["regret"] for run in load_runs(tmp_path / "out")}

    to_do, first = swept()
    assert to_do == 4 and first["family"] == first["file"]
    assert swept() == (0, first)
    (tmp_path / "problem.py").write_text(PROBLEM.replace("0.25", "0.125"))
    to_do, second = swept()
    assert to_do == 2 and second["seller"] > first["seller"] and second["family"] > first["family"]
    (tmp_path / "bids.csv").write_text("price\n0.125\n")
    assert swept() == (1, second | {"file": second["family"]})

    (tmp_path / "problem.py").unlink()
    assert load_runs(tmp_path / "out")[0]["env.prices"].startswith("seller sha256:")


@pytest.mark.slow
def test_a_script_resumes_its_sweep_and_the_folder_opens_without_the_script(tmp_path):
    script = tmp_path / "study.py"
    script.write_text(
        PROBLEM + "from partinfo_bench import sweep\n"
        "scenarios = [{'name': 'a', 'market': market, 'prices': beta},\n"
        "             {'name': 'b', 'family': [family, 'meta-v1/seen'], 'episodes': 2}]\n"
        "experiment = {'scenarios': scenarios, 'agents': ['greedy'], 'horizon': 40, 'seeds': 2}\n"
        "sweep(experiment, 'out', workers=1)\n"
        "market.expected_value(0)\n"
        "sweep(experiment, 'out', workers=1)\n"
    )
    command = [sys.executable, "study.py"]
    outputs = [subprocess.run(command, cwd=tmp_path, capture_output=True, text=True) for _ in "12"]
    printed = "".join(done.stderr for done in outputs)
    assert re.findall(r"(\d+) still to do", printed) == ["4", "0", "0", "0"], printed
    script.unlink()
    assert "report.html" in cli_here("report", "out", cwd=tmp_path).stderr
    assert len(load_runs(tmp_path / "out")) == 4


def test_a_family_that_fails_late_loses_no_other_run(tmp_path):
    def fragile(rng):
        if rng.random() < 0.05:
            raise KeyError("no such campaign")
        return {}

    scenario = {"name": "s", "family": fragile, "episodes": 10, **SMALL}
    experiment = {"scenarios": [scenario], "agents": ["never"], "seeds": 6}
    with pytest.warns(UserWarning, match=r"(?s)run\(s\) failed.*family=fragile raised KeyError"):
        runs = sweep(experiment, tmp_path, workers=0)
    assert 0 < len(runs) < 6
    assert "no such campaign" in (tmp_path / "failures.log").read_text()


def test_parts_whose_numbers_the_seed_does_not_decide_get_a_warning():
    rng = np.random.default_rng(0)
    cases = {
        "your prices holds a generator": lambda masks, rounds, view: rng.random(len(masks)),
        "your prices draws from a global": lambda masks, rounds, view: np.random.rand(len(masks)),  # noqa: NPY002
    }
    for message, seller in cases.items():
        with pytest.warns(UserWarning, match=message) as caught:
            compare(["never"], **HERE, **SMALL, prices=seller)
        assert [one.filename for one in caught] == [__file__]


def test_a_part_that_cannot_be_pickled_plays_here(tmp_path):
    lock = threading.Lock()

    def valuation(x):
        with lock:
            return x[:, 0]

    with pytest.warns(UserWarning, match="your valuation cannot be pickled"):
        (run,) = compare(["greedy"], seeds=[3], workers=2, valuation=valuation, **SMALL)
    assert run["regret"] == regret("greedy", 3, market_seed=3, valuation=valuation, **SMALL)
    experiment = {"scenarios": [{"name": "s", "valuation": valuation}], "agents": ["never"]}
    with (
        pytest.warns(UserWarning),
        pytest.raises(ValueError, match="cannot be pickled for cluster"),
    ):
        sweep(experiment, tmp_path / "out", cluster="nowhere")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"prices": lambda masks, rounds, view: 0.5}, "prices must return an array"),
        ({"family": lambda rng: 1 / 0}, "family=<lambda> raised ZeroDivisionError"),
        ({"family": "nowhere.py:family"}, "family 'nowhere.py:family' cannot be loaded"),
        ({"family": "meta-v1/seen", "table": "users.csv"}, "cannot be combined with a table"),
        ({"constraint": 5}, "constraint must be an instance"),
        ({"bits": len}, "bits must be a number"),
    ],
)
def test_a_wrong_part_is_refused_before_any_run(settings, message):
    with pytest.raises(ValueError, match=message):
        compare(["never"], **settings)


def test_the_run_command_takes_a_family(tmp_path):
    family = ["meta-v1/dear prices", {"valuation": "bumps"}]
    options = ["--agents", "never", "--seeds", 1, "--horizon", 20, "--episodes", 3, "--json"]
    done = cli_here("run", "--family", json.dumps(family), *options, cwd=tmp_path)
    (run,) = compare(["never"], seeds=1, workers=0, horizon=20, episodes=3, family=family)
    assert json.loads(done.stdout)[0]["regret"] == run["regret"]


def test_a_log_of_a_family_is_its_envs_episodes():
    named = collect("random", 40, seed=2, horizon=10, family="meta-v1/seen")
    own = collect("random", 40, seed=2, horizon=10, family=lambda rng: {"prices": at_price(0.25)})
    assert own.env_arguments is None and set(own.price) == {0.25}
    env = gym.make(ENV_ID, **named.env_arguments)
    for episode in range(4):
        rows = named.episode == episode
        obs, _ = env.reset(seed=None if episode else 2)
        assert obs.tolist() == named.observation[rows][0].tolist()
        assert [env.step(action)[1] for action in named.action[rows]] == named.reward[rows].tolist()


def test_a_log_under_an_own_constraint_knows_what_was_allowed_and_opens_without_the_code(tmp_path):
    collect("always", 20, horizon=10, explore=0.5, constraint=PurchaseCap(2)).save(tmp_path / "log")
    log = Log.load(tmp_path / "log")
    asked_before = np.cumsum(log.action.reshape(2, 10), axis=1).ravel() - log.action
    assert log.affordable.tolist() == (asked_before < 2).tolist()
    assert (log.reward != 0).sum() == 4
    assert log.setting.read(log.observation[0]).allowance_left == 2
    gains = (log.truth.mean_value - log.price)[log.affordable]
    assert log.true_value(lambda obs: 1) == pytest.approx(gains.sum() / 20)
    assert np.load(tmp_path / "log")["version"] == 2
    released = Log.load(FIXTURES / "log_2.npz")
    assert released.setting == log.setting and np.array_equal(released.affordable, log.affordable)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"prices": Stubborn(0.5)}, "prices='Stubborn .*that seller reacts"),
        ({"family": [{}, {"prices": "hunter"}]}, "family=.*that seller reacts"),
        ({"family": lambda rng: {"prices": "hunter" if rng.random() < 0.1 else "beta"}}, "reacts"),
        ({"source": Worthless()}, "independent draws"),
    ],
)
def test_what_a_log_would_get_wrong_is_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        collect("random", 100, horizon=2, **settings)
