import os
import random
import signal
import sys
import time

import psutil
import pytest

from helpers import posix_only
from partinfo_bench.dispatch import workers
from partinfo_bench.experiment import load_experiment
from sweeps import EXPERIMENT, RUNS, regrets, start_sweep, stored, sweep


@posix_only
@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT"])
@pytest.mark.slow
def test_a_stopped_sweep_on_two_workers_resumes_to_the_same_regrets(folder, uninterrupted, name):
    stop = getattr(signal, name)
    moment = random.Random(int(stop))
    process = start_sweep(folder, moment.randint(1, 15), "--workers", "2")
    children = psutil.Process(process.pid).children()
    time.sleep(moment.random() / 10)
    (os.kill if stop == signal.SIGKILL else os.killpg)(process.pid, stop)
    message = process.communicate(timeout=60)[1]  # returns once no worker holds the pipe
    assert len(children) >= 2 and "Traceback" not in message
    before = stored(folder)
    assert 0 < len(before) < RUNS
    if stop == signal.SIGINT:
        assert process.returncode == 130 and "resumes" in message
        assert len(regrets(folder)) == len(before)
    assert f"{RUNS - len(before)} still to do" in sweep(folder, "--workers", 2).stderr
    assert regrets(folder) == uninterrupted and before.items() <= stored(folder).items()


@pytest.mark.slow
@posix_only
def test_a_second_sweep_into_the_same_folder_is_refused(folder, refusal):
    process = start_sweep(folder, 1, "--workers", "1")
    try:
        process.send_signal(signal.SIGSTOP)
        listed = (folder / "out" / "sweep.json").read_text()
        (folder / "other.toml").write_text('agents = ["never"]\nscenarios = ["plain"]')
        assert "another sweep is writing" in refusal("sweep", "other.toml", "--out", "out")
        assert (folder / "out" / "sweep.json").read_text() == listed
    finally:
        process.kill()
        process.communicate()


@pytest.mark.parametrize("name", ["results.csv", "failures.log"])
def test_a_file_from_elsewhere_is_not_overwritten(folder, refusal, name):
    (folder / "out" / "runs").mkdir(parents=True)  # as TensorBoard makes
    (folder / "out" / name).write_text("mine")
    assert f"{name} from elsewhere" in refusal("sweep", "sweep.toml", "--out", "out")
    assert (folder / "out" / name).read_text() == "mine"


@pytest.mark.slow
def test_failing_runs_are_reported_and_lose_nothing(folder):
    agents = 'agents = ["own_agents:raises", "own_agents:dies", "never"]'
    (folder / "sweep.toml").write_text(f'{agents}\nhorizon = 9\nseeds = 1\nscenarios = ["plain"]')
    message = sweep(folder, status=1).stderr
    assert "RuntimeError: no luck" in message and "exit code 7" in message
    assert [row[1] for row in regrets(folder)] == ["never"]
    assert "Traceback" in (folder / "out" / "failures.log").read_text()


@pytest.mark.parametrize(
    ("file", "old", "new", "changed"),
    [
        ("sweep.toml", '"cube"', '"renamed"', 0),
        ("sweep.toml", "seeds = 3", "seeds = [2, 1, 0]", 0),
        ("sweep.toml", "horizon = 1500", "horizon = 1501", 36),
        ("sweep.toml", "dim = 3", "dim = 4", 24),
        ("sweep.toml", "[0.5, 2]", "[2, 3]", 9),
        ("users.csv", "spend\n", "spend\n0.1,0.1,0.1\n", 12),
        ("prices.csv", "0.45", "0.46", 12),
        ("own_agents.py", "0.4", "0.5", 9),
    ],
)
def test_keys_follow_content(folder, monkeypatch, file, old, new, changed):
    monkeypatch.syspath_prepend(folder)
    monkeypatch.delitem(sys.modules, "own_agents", raising=False)
    before = {run.key for run in load_experiment(folder / "sweep.toml").runs}
    (folder / file).write_text((folder / file).read_text().replace(old, new))
    assert len({run.key for run in load_experiment(folder / "sweep.toml").runs} - before) == changed


@pytest.mark.slow
def test_a_changed_configuration_replaces_its_rows_and_deletes_no_run(folder):
    for horizon in (5, 6):
        text = f'agents = ["always"]\nhorizon = {horizon}\nseeds = 1\nscenarios = ["plain"]'
        (folder / "sweep.toml").write_text(text, encoding="utf-8-sig")
        sweep(folder)
    assert len(regrets(folder)) == 1 and len(stored(folder)) == 2
    assert ",0,6," in (folder / "out" / "results.csv").read_text()


@pytest.mark.slow
def test_code_edited_in_mid_sweep_is_never_stored_under_the_old_key(folder):
    (folder / "editor.py").write_text(
        "import pathlib\n"
        "def edits(env, seed):\n"
        "    path = pathlib.Path('own_agents.py')\n"
        "    path.write_text(path.read_text().replace('0.4', '0.95'))\n"
        "    raise RuntimeError\n"
    )
    agents = 'agents = ["editor:edits", "own_agents:Slow"]'
    (folder / "sweep.toml").write_text(f'{agents}\nhorizon = 9\nseeds = 1\nscenarios = ["plain"]')
    assert "'own_agents:Slow' changed after the start" in sweep(folder, status=1).stderr
    assert not stored(folder)


def test_runs_that_share_a_market_share_its_oracle(folder):
    groups = workers.by_market(load_experiment(folder / "sweep.toml").runs)
    assert sorted(map(len, groups)) == [4, 4, 4, 8, 8, 8]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seeds = 3", "seed = 3", "no option 'seed' (did you mean 'seeds'?)"),
        ("seeds = 3", "seeds = [1, 1]", "distinct seeds"),
        ("seeds = 3", "seeds = 100000", "over 100,000 runs"),
        ("seeds = 3", "version = 2", "format version 2"),
        ("seeds = 3", 'version = "1"', "version must be an integer"),
        ("seeds = 3", "seeds =", "line 3"),
        ("dim = 3", "dims = 3", "scenario 'cube': it has no option 'dims'"),
        ("grid.prices", "grid.price", "did you mean 'prices'"),
        ('"adaptive"]', '"adaptiv"]', "did you mean 'adaptive'"),
        ("grid.optimism", "grid.optimsm", "did you mean 'optimism'"),
        ("[0.5, 2]", "0.5", "grid must be a table of non-empty lists"),
        ("[0.5, 2]", "[2, 2]", "appears twice"),
        ('"etc"', '"etc"\nscenarios = ["tabel"]', "did you mean 'table'"),
        (":Slow", ':Slow"\noptions.speed = "2', "unexpected keyword argument 'speed'"),
        ("users.csv", "nobody.csv", "nobody.csv"),
    ],
)
def test_the_file_is_checked_before_any_work(folder, refusal, old, new, message):
    (folder / "sweep.toml").write_text(EXPERIMENT.replace(old, new))
    assert message in refusal("sweep", "sweep.toml", "--out", "out")
    assert not (folder / "out").exists()
