"""`sweep` and `load_runs` from Python."""

import os
import subprocess
import sys

import pytest

from helpers import cli_here, lay_files
from partinfo_agents import Buyer, frozen
from partinfo_bench import compare, load_runs, sweep
from partinfo_bench.runs.scenario import ScenarioLoader
from partinfo_gym.copying.snapshot import Snapshot

SCENARIO = {"name": "s", "dim": 2, "bits": 1}


class Limit(Buyer):
    amount = 0.25

    def __init__(self, env, seed, extra=0.0):
        super().__init__(env, seed)
        self.extra = extra

    def limit(self, offer):
        return self.amount + self.extra


def experiment(*agents):
    return {"horizon": 50, "seeds": 2, "scenarios": [SCENARIO], "agents": list(agents)}


def regrets(runs):
    return [row["regret"] for row in runs]


def test_classes_resume_until_they_change(tmp_path, capsys, monkeypatch):
    plan = experiment("greedy", Limit, {"name": Limit, "grid": {"extra": [0.5]}})
    first = sweep(plan, tmp_path, workers=0)
    assert [row["agent"] for row in first][::2] == ["greedy", "Limit", "Limit extra=0.5"]
    compared = compare(["greedy", Limit], seeds=2, horizon=50, dim=2, bits=1, workers=0)
    assert regrets(first)[:4] == regrets(compared) and regrets(first)[2:4] != regrets(first)[4:]
    capsys.readouterr()

    assert sweep(plan, tmp_path, workers=0) == first == load_runs(tmp_path)
    assert "6 runs, 0 still to do" in capsys.readouterr().err
    monkeypatch.setattr(Limit, "amount", 0.75)
    assert regrets(sweep(plan, tmp_path, workers=0))[2:4] == regrets(first)[4:]
    assert "6 runs, 4 still to do" in capsys.readouterr().err


def test_a_file_and_a_dict_and_the_command_share_their_runs(tmp_path, capsys):
    file = tmp_path / "sweep.toml"
    file.write_text(
        'horizon = 50\nseeds = 2\nagents = ["greedy"]\n'
        'scenarios = [{name = "s", dim = 2, bits = 1}]'
    )
    cli_here("sweep", file, "--out", "out", cwd=tmp_path)
    for form in (file, str(file), experiment("greedy")):
        assert len(sweep(form, tmp_path / "out", workers=0)) == 2
        assert "0 still to do" in capsys.readouterr().err


def test_namesakes_are_told_apart_and_failures_lose_nothing(tmp_path):
    plan = experiment(lambda env, seed: Limit(env, seed), lambda env, seed: 1 / 0)
    with pytest.warns(UserWarning, match=r"(?s)2 run\(s\) failed.*<lambda> \(2\)"):
        assert len(sweep(plan, tmp_path, workers=0)) == 2
    with pytest.warns(UserWarning, match="only 2 of its 4 runs"):
        assert len(load_runs(tmp_path)) == 2


@pytest.mark.parametrize("order", [1, -1])
def test_a_function_never_takes_the_place_of_a_built_in_namesake(tmp_path, order):
    def never(env, seed):
        return Limit(env, seed)

    agents = [{"name": "never", "label": "built-in"}, {"name": never, "label": "mine"}]
    runs = sweep(experiment(*agents[::order]), tmp_path, workers=0)
    assert {row["agent"] for row in runs if row["utility"] == 0} == {"built-in"}


@pytest.mark.parametrize(
    ("form", "message"),
    [
        (5, "experiment must be a path"),
        (experiment("greedy") | {"seed": 1}, "did you mean 'seeds'"),
        (experiment(), "agents must be a non-empty list"),
        (experiment(5), "agent must be a name, or a class"),
        (experiment(Limit, Limit), "'Limit' appears twice"),
    ],
)
def test_a_bad_experiment_writes_nothing(tmp_path, form, message):
    with pytest.raises(ValueError, match=message):
        sweep(form, tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("keyword", "way_out"),
    [("options", "pooled optimism=0.5"), ("out", "sweep")],
)
def test_compare_names_the_way_out_of_what_it_does_not_take(keyword, way_out):
    with pytest.raises(ValueError, match=f"compare has no argument {keyword}=True; .*{way_out}"):
        compare(["never"], **{keyword: True})


def test_a_cells_key_does_not_depend_on_its_kernel():
    def digest(folder, limit):
        names = {"__name__": "cell"}
        exec(compile(f"def f(env, seed): return {limit}", f"{folder}/7.py", "exec"), names)
        return Snapshot.of(names["f"]).digest

    assert digest("ipykernel_99", 1) == digest("ipykernel_1234", 1) != digest("ipykernel_99", 2)


@pytest.mark.slow
def test_a_scripts_class_resumes_at_its_next_launch(tmp_path):
    (tmp_path / "script.py").write_text(
        "import partinfo_bench, partinfo_agents\n"
        "class Mine(partinfo_agents.Buyer):\n"
        "    words = {'a', 'b', 'c'}\n"
        "    def limit(self, offer): return len(self.words) / 9\n"
        f"partinfo_bench.sweep({experiment()} | dict(agents=[Mine]), 'out', workers=0)"
    )
    for missing in (2, 0):
        command = [sys.executable, "script.py"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert f"2 runs, {missing} still to do" in done.stderr


def with_a_helper(env, seed):
    from swept_helper import LIMIT

    return Limit(env, seed, extra=LIMIT - Limit.amount)


def policy_with_a_helper(obs):
    return obs[-1] <= __import__("SWEPT_HELPER".lower()).LIMIT


@pytest.mark.parametrize("is_frozen", [False, True])
def test_an_object_plays_again_after_a_file_that_it_imports_changes(
    is_frozen, tmp_path, monkeypatch, capsys
):
    def swept():
        agent = frozen(policy_with_a_helper, new_markets=True) if is_frozen else with_a_helper
        return regrets(sweep(experiment(agent), tmp_path / "out", workers=0))

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    for limit in 0.5, 0.7:  # in the same second, and of the same length
        lay_files(tmp_path, {"swept_helper.py": f"LIMIT = {limit}"})
        plain = {"name": Limit, "options": {"extra": limit - Limit.amount}}
        assert swept() == regrets(sweep(experiment(plain), tmp_path / "plain", workers=0))
    capsys.readouterr()
    swept()
    assert "0 still to do" in capsys.readouterr().err


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_suites_scenario_is_named_with_its_suite(tmp_path):
    def swept(**scenario):
        plan = {"horizon": 20, "seeds": 1, "agents": ["never"], "scenarios": [scenario]}
        return regrets(sweep(plan, tmp_path, workers=0))

    compared = compare(["never"], "dear prices", suite="meta-v1", episodes=2, seeds=1, workers=0)
    assert swept(name="dear prices", suite="meta-v1", episodes=2) == regrets(compared)
    for more in {}, {"resample_market": True, "episodes": 2}:
        with pytest.warns(UserWarning, match="add suite = 'meta-v1' beside its name"):
            swept(name="dear prices", dim=2, **more)
    assert swept(name="budget", budget=3, dim=2)  # its name is only a label
    with pytest.raises(ValueError, match=r"name must be one of .* got 'dear prices'"):
        swept(name="dear prices", suite="v2")


def test_too_many_runs_are_refused_before_any_scenario_is_loaded(tmp_path, monkeypatch):
    monkeypatch.delattr(ScenarioLoader, "load")
    scenario = {"name": "s", "grid": {"market_seed": list(range(150))}}
    agent = {"name": "pooled", "grid": {"optimism": list(range(75))}}
    with pytest.raises(ValueError, match="over 100,000 runs"):
        sweep({"seeds": 10, "scenarios": [scenario], "agents": [agent]}, tmp_path)


@pytest.mark.slow
def test_a_run_that_died_in_its_final_evaluation_is_repeated(tmp_path, capsys):
    marker = str(tmp_path / "died")

    class DiesOnce(Limit):
        def predict(self, *arguments, **options):
            if not os.path.exists(marker):
                os.mkdir(marker)
                os._exit(3)
            return super().predict(*arguments, **options)

    plan = experiment(DiesOnce)
    finals = [row["final_regret_per_round"] for row in sweep(plan, tmp_path / "out", workers=1)]
    assert finals[0] is None and finals[1] > 0
    for missing in 1, 0:
        capsys.readouterr()
        assert sweep(plan, tmp_path / "out", workers=1)[0]["final_regret_per_round"] > 0
        assert f"{missing} still to do" in capsys.readouterr().err
