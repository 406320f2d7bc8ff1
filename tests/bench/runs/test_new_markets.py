"""Under `resample_market`, a run is the Meta env's episodes, each played by a new agent."""

import functools
import json

import numpy as np
import pytest

from helpers import cli_here, make, play, recorded
from partinfo_agents import Buyer, SettingWarning, frozen, make_agent
from partinfo_bench import compare, load_runs, sweep
from partinfo_bench.api import entrant_of
from partinfo_bench.dispatch.estimate import long_wait_notice
from partinfo_bench.runs.entrants import Entrant
from partinfo_bench.runs.run_list import RunList
from partinfo_bench.runs.runner import Run, execute, prepare_market
from partinfo_bench.runs.scenario import ScenarioLoader
from partinfo_bench.runs.scored_env import ScoredEnv
from partinfo_gym import Market, ObserveLastRound

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

META_ID = "PartiallyInformedAuction-Meta-v0"
GAME = {"dim": 2, "bits": 2, "horizon": 30}
MARKETS = 3
SEED = 5


def run_of(agent, **settings):
    given = GAME | {"resample_market": True, "episodes": MARKETS} | settings
    return Run(ScenarioLoader().load("test", given), entrant_of(agent, None, None), SEED)


def result_of(agent, **settings):
    run = run_of(agent, **settings)
    result = execute(run, prepare_market(run).unpack())
    assert "error" not in result, result["error"]
    return result


def by_hand(make_one, **settings):
    """Each market's regret and oracle's utility."""
    env = recorded(META_ID, **GAME | settings)
    regrets = []
    utilities = []
    for market in range(MARKETS):
        obs, _ = env.reset(seed=None if market else SEED)
        play(env, make_one(env), obs, env.unwrapped.horizon)
        regrets.append(env.regret)
        utilities.append(env.oracle_utility)
    return regrets, utilities


class Mean(Buyer):
    def __init__(self, env, seed=None):
        super().__init__(env, seed)
        self.values = {}

    def limit(self, offer):
        return float(np.mean(self.values.get(offer.mask, [0.7])))

    def update(self, offer, outcome):
        if outcome.value is not None:
            self.values.setdefault(offer.mask, []).append(outcome.value)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"market_seed": 7, "epsilon": 2},
        {"budget": 2},
        {"auction": "second-price", "reserve": 0.1},
        {"reports": {"every": 5, "delay": 2, "epsilon": 1}},
        {"prices": "adaptive"},
        pytest.param({"auction": "first-price"}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_a_run_is_the_meta_envs_episodes_with_a_new_agent_in_each(settings):
    regrets, utilities = by_hand(Mean, **settings)
    result = result_of(Mean, **settings)
    assert result["regret_by_market"] == pytest.approx(regrets)
    assert result["regret"] == result["curve"][-1] == pytest.approx(np.mean(regrets))
    assert result["oracle_utility"] == pytest.approx(np.mean(utilities))
    assert result["utility"] == pytest.approx(np.mean(utilities) - np.mean(regrets))
    assert result["utility_share"] == pytest.approx(1 - sum(regrets) / sum(utilities))
    assert sum(result["regret_parts"].values()) == pytest.approx(result["regret"])
    assert (result["markets"], result["rounds"][-1]) == (MARKETS, GAME["horizon"])
    assert not result["warnings"]
    assert "policy_regret" not in result


@pytest.mark.parametrize("horizon", [511, 512, 513])  # a block holds 512 offers
def test_playing_in_blocks_leads_to_the_same_next_market(horizon):
    regrets, _ = by_hand(lambda env: make_agent("always", env), horizon=horizon)
    assert result_of("always", horizon=horizon)["regret_by_market"] == pytest.approx(regrets)


def test_the_quick_loops_apply_and_no_full_oracle_is_computed(monkeypatch):
    monkeypatch.delattr(Market, "_true_cell_means")
    monkeypatch.setattr(ScoredEnv, "_scored_step", None)
    runs = compare([Mean, "oracle"], resample_market=True, episodes=2, seeds=1, workers=0, **GAME)
    assert [run["regret"] > 0 for run in runs] == [True, False]


def test_an_agent_that_knows_the_distribution_gets_each_markets_own():
    result = result_of("oracle")
    assert result["regret_by_market"] == [0] * MARKETS
    assert not result["warnings"]


def test_without_regret_the_utility_is_a_mean():
    settings = {"auction": "first-price", "prices": "drift"}
    env = make(META_ID, **GAME | settings)
    utility = 0.0
    for market in range(MARKETS):
        play(env, Mean(env), env.reset(seed=None if market else SEED)[0], GAME["horizon"])
        utility += env.unwrapped.account.utility
    result = result_of(Mean, **settings)
    assert result["utility"] == result["utility_curve"][-1] == pytest.approx(utility / MARKETS)
    assert result["regret"] is None
    assert "regret_by_market" not in result


def test_each_agent_has_a_coin_of_its_own(capsys):
    def agent(env, seed):
        print(Mean(env).rng.random(), Mean(env, seed).rng.random())
        return Mean(env)

    result_of(agent)
    coins = capsys.readouterr().out.split()
    assert len(set(coins)) == MARKETS
    result_of(agent)
    assert capsys.readouterr().out.split() == coins


def test_an_own_loop_cannot_change_the_markets():
    def loop(env, seed):
        env.reset(seed=seed)
        for _ in range(env.unwrapped.total_rounds):
            env.np_random.random()
            env.step(1)
        env.reset()

    result = result_of(loop, horizon=600)
    always = result_of("always", horizon=600)
    assert result["regret_by_market"] == pytest.approx(always["regret_by_market"])
    assert result["oracle_error"] == always["oracle_error"]
    assert not result["warnings"]


def test_a_peek_at_any_market_is_noticed():
    def agent(env, seed):
        if env.unwrapped.observation()[-1] == last_first_price:
            env.unwrapped.market.draw(np.random.default_rng(0), 1)
        return Mean(env)

    env = make(META_ID, **GAME)
    for market in range(MARKETS):
        last_first_price = env.reset(seed=None if market else SEED)[0][-1]
    assert result_of(agent)["knows_distribution"]


HOARDERS = """
import functools, threading
from partinfo_agents import Buyer

SEEN = []

class Plain(Buyer):
    def limit(self, offer):
        return 0.5

class InModule(Buyer):
    def __init__(self, env, seed):
        super().__init__(env, seed)
        SEEN.append(seed)

    def limit(self, offer):
        return 0.5 / len(SEEN)

class InClass(Buyer):
    kept = {"lock": threading.Lock(), "agents": 0}

    def __init__(self, env, seed):
        super().__init__(env, seed)
        self.kept["agents"] += 1

    def limit(self, offer):
        return 0.5 / self.kept["agents"]

class Late(Buyer):
    later = 0

    def __init__(self, env, seed):
        super().__init__(env, seed)
        self.most = 0.5 / (1 + self.later)
        if env.unwrapped.observation()[-1] == SECOND_PRICE:
            Late.later += 1

    def limit(self, offer):
        return self.most

@functools.cache
def _notes():
    return []

_notes()

class InCache(Buyer):
    def __init__(self, env, seed):
        super().__init__(env, seed)
        _notes().append(seed)

    def limit(self, offer):
        return 0.5 / len(_notes())

def _closure():
    kept = []
    def make(env, seed):
        kept.append(seed)
        return Plain(env, seed) if len(kept) == 1 else None
    return make

in_closure = _closure()
"""


@pytest.mark.parametrize("name", ["InModule", "InClass", "InCache", "Late", "in_closure"])
def test_nothing_carries_over_in_a_files_classes_or_globals(name, tmp_path):
    env = make(META_ID, **GAME)
    env.reset(seed=SEED)
    file = tmp_path / f"hoarders_{name}.py"
    file.write_text(f"{HOARDERS}\nSECOND_PRICE = {env.reset()[0][-1].item()}")
    plain = result_of(f"{file}:Plain")
    assert result_of(f"{file}:{name}")["regret_by_market"] == plain["regret_by_market"]


def test_nothing_carries_over_in_an_object():
    class Factory:
        def __init__(self):
            self.values = {}

        def __call__(self, env, seed):
            agent = Mean(env, seed)
            agent.values = self.values
            return agent

    assert result_of(Factory())["regret_by_market"] == pytest.approx(by_hand(Mean)[0])


def test_nothing_carries_over_in_the_cache_of_a_copy():
    @functools.cache
    def values():
        return {}

    def agent(env, seed):
        buyer = Mean(env, seed)
        buyer.values = values()
        return buyer

    assert result_of(agent)["regret_by_market"] == pytest.approx(by_hand(Mean)[0])


def test_code_that_keeps_nothing_is_loaded_once(tmp_path, capsys):
    file = tmp_path / "loaded_once.py"
    file.write_text(f"{HOARDERS}\nprint('loaded')")
    run = run_of(f"{file}:Plain")
    run.entrant.check(run.scenario.env(run.scenario.first_market))  # as planning a run does
    capsys.readouterr()
    execute(run, prepare_market(run).unpack())
    assert capsys.readouterr().out.count("loaded") == 1


def test_the_settings_have_defaults_and_false_changes_no_key():
    def key(**settings):
        return Run(ScenarioLoader().load("s", settings), Entrant("never", "never"), 0).key

    assert key(resample_market=False) == key()
    assert key(resample_market=True) == key(resample_market=True, horizon=1000, episodes=100)
    assert key(resample_market=True) != key(horizon=1000, episodes=100)
    with pytest.raises(ValueError, match="resample_market must be"):
        key(resample_market="yes")
    with pytest.raises(ValueError, match="cannot be combined with a table"):
        key(resample_market=True, table="users.csv", value="spend")


def test_a_long_wait_counts_every_markets_oracle():
    assert long_wait_notice([run_of("never", episodes=10_000)], 1) is None
    assert long_wait_notice([run_of("never", episodes=10_000, auction="first-price")], 1)


class Recurrent:
    """It buys below the mean of the values that it has seen, which it keeps in its state."""

    def predict(self, obs, state=None, episode_start=None, deterministic=False):
        assert (state is None) == episode_start[0]
        total, count = state or (1.0, 1.0)
        state = (total + obs[7], count + obs[6])
        return int(obs[2] < state[0] / state[1]), state


def frozen_by_hand(policy):
    env = ObserveLastRound(recorded(META_ID, **GAME))
    regrets = []
    for market in range(MARKETS):
        obs, _ = env.reset(seed=None if market else SEED)
        state = None
        for place in range(GAME["horizon"]):
            action, state = policy.predict(obs, state, np.array([place == 0]), deterministic=True)
            obs = env.step(action)[0]
        regrets.append(env.env.regret)
    return pytest.approx(regrets)


def plan(agent, seeds, **settings):
    RunList().add(run_of("never", **settings).scenario, [(entrant_of(agent, None, None), seeds)])


def test_a_frozen_recurrent_policy_starts_empty_on_each_market():
    agent = frozen(Recurrent(), wrappers=ObserveLastRound)
    plan(agent, [0, 1])  # with no warning
    result = result_of(agent)
    assert result["regret_by_market"] == frozen_by_hand(Recurrent())
    assert not result["warnings"]


@pytest.mark.slow
def test_a_recurrent_ppo_plays_new_markets_and_is_warned_off_its_own():
    contrib = pytest.importorskip("sb3_contrib")
    torch = pytest.importorskip("torch")
    from partinfo_gym.sb3 import AuctionVecEnv

    def trained(env):
        network = {"lstm_hidden_size": 8, "net_arch": []}
        options = {"n_steps": 8, "batch_size": 8, "n_epochs": 1, "policy_kwargs": network}
        return contrib.RecurrentPPO("MlpLstmPolicy", env, seed=0, **options).learn(8)

    model = trained(AuctionVecEnv(2, META_ID, observe_last_round=True, **GAME))
    with torch.no_grad():
        for name, weights in model.policy.named_parameters():
            weights.normal_(0, 0.01 if "bias" in name else 1)
    agent = frozen(model)
    regrets = result_of(agent)["regret_by_market"]
    assert regrets == frozen_by_hand(model)
    assert regrets not in [result_of(name)["regret_by_market"] for name in ("always", "never")]

    plan(agent, [2, 3])
    plan(agent, [0, 1], market_seed=1)
    with pytest.warns(SettingWarning, match=r"trained on markets that seed\(s\) 0, 1 of"):
        plan(frozen(model, new_markets=True), [0, 1, 2])
    with pytest.warns(SettingWarning, match=r"seed\(s\) 0 of"):
        plan(frozen(trained(make(META_ID, **GAME))), [0, 1])
    with pytest.raises(ValueError, match="trained without resample_market"):
        plan(frozen(trained(make(**GAME))), [0])


@pytest.mark.slow
def test_workers_commands_and_reports_agree_and_say_per_market(tmp_path):
    scenario = {"name": "new", "resample_market": True, "episodes": MARKETS, **GAME}
    experiment = {"agents": ["always", Mean], "scenarios": [scenario], "seeds": [SEED]}
    runs = sweep(experiment, tmp_path / "out", workers=1)
    assert runs == load_runs(tmp_path / "out")
    assert runs[1]["regret"] == pytest.approx(np.mean(by_hand(Mean)[0]))
    assert "Regret per market after 30 rounds" in runs.to_latex()

    cli_here("report", "out", cwd=tmp_path)
    assert "regret per market" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    options = "--resample-market --episodes 3 --dim 2 --bits 2 --horizon 30 --seeds 5, --workers 0"
    printed = cli_here("run", "--agents", "always", "--json", *options.split(), cwd=tmp_path)
    assert json.loads(printed.stdout)[0]["key"] == runs[0]["key"]
