import errno
import json
import os
import re
import sys

import pytest
from PIL import Image
from typer.testing import CliRunner

import partinfo_gym
from helpers import cli, cli_here, posix_only, regret
from partinfo_agents import AGENT_NAMES
from partinfo_agents.catalogue import AGENTS, BIDS, PACES, named
from partinfo_bench.commands import options
from partinfo_bench.commands.app import app
from partinfo_bench.runs.tally import checkpoints
from partinfo_gym.markets.masks import MASKS
from partinfo_gym.sellers import SELLERS
from partinfo_gym.tables.cohorts import COHORTS

OWN_AGENT = """
class Stingy:
    def __init__(self, env, seed):
        print("noise on stdout")

    def act(self, obs):
        return 0

    def learn(self, obs, action, reward, info):
        assert "regret" not in info
"""


@pytest.mark.slow
def test_the_default_agents_a_table_and_a_plot_without_torch(tmp_path):
    (tmp_path / "torch.py").write_text("raise SystemExit('torch was imported')")
    done = cli("run", "--horizon", 500, "--seeds", 2, "--workers", 2, cwd=tmp_path)
    rows = [
        line.split()[0]
        for line in re.sub(r"(?m)^.*\((\S+)\) ", r"\1 ", done.stdout).splitlines()
        if "±" in line
    ][1:]
    assert {*rows} == {*AGENT_NAMES} - {
        *named(PACES),
        *named(BIDS),
        "report-ratio",
        "report-pooled",
        "report-ridge",
        "hold-out",
        "pretrained",
        "ridge-prior",
    }
    assert rows[-5] == "oracle"  # the first of those that know
    assert Image.open(tmp_path / "regret.png").width == 1200


@pytest.mark.slow
def test_json_equals_the_plain_loop_and_takes_a_users_agent(tmp_path):
    (tmp_path / "mine.py").write_text(OWN_AGENT)
    arguments = ["--agents", "exp4vc,mine:Stingy", "--horizon", 700, "--seeds", 2, "--json"]
    done = cli("run", *arguments, "--dim", 3, "--bits", 2, "--prices", "beta", cwd=tmp_path)
    runs = json.loads(done.stdout)
    assert len(runs) == 4
    for run in runs:
        name = run["agent"].replace("mine:Stingy", "never")
        seed = run["seed"]
        settings = {"market_seed": seed, "horizon": run["horizon"], "dim": 3, "bits": 2}
        assert run["regret"] == run["curve"][-1] == regret(name, seed, prices="beta", **settings)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--agents", "poled"], "did you mean 'pooled'"),
        (["--agents", "nowhere:Agent"], "cannot be loaded"),
        (["--agents", "etc", "--mask", "voronoi"], "needs a SimHash"),
        (["--horizon", 0], "horizon must be an integer from 1"),
        (["--horizon", "many"], "--horizon"),
        (["--seeds", 0], "seeds must be an integer from 1"),
        (["--seeds", "5-2"], "--seeds must be a count, or a list"),
        (["--seeds", "1,1"], "distinct seeds"),
        (["--agents", "pooled optimsm=1"], "did you mean 'optimism'"),
        (["--agents", "pooled optimism=1 2"], "cannot read ' 2'"),
        (["--agents", ""], "agent must be one of"),
        (["--bits", 99], "bits must be an integer from 1 to 24, got 99"),
        (["--prices", "free"], "prices must be one of uniform"),
        (["--prices", "{oops"], "valid JSON"),
        (["--plot", "missing/plot.png"], "folder that exists"),
        (["--table", "missing.csv", "--value", "v"], "missing.csv"),
    ],
)
def test_bad_arguments_give_a_message(refusal, arguments, message):
    assert message in refusal("run", *arguments)


@posix_only
def test_a_plot_that_cannot_be_written_is_refused_before_the_runs(refusal, tmp_path):
    (tmp_path / "dangling.png").symlink_to("missing/plot.png")  # even root cannot write there
    assert "--plot must be writable" in refusal("run", "--plot", "dangling.png")


def test_a_failed_write_names_its_file_and_leaves_the_old_one(refusal, tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    (tmp_path / "old.png").write_text("old")
    message = refusal("run", "--agents", "never", "--horizon", 5, "--dim", 1, "--plot", "old.png")
    assert "No space left on device: 'old.png'" in message
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("agent", "package", "extra"),
    [("ppo", "stable_baselines3", "rl"), ("vw", "vowpalwabbit", "vw")],
)
def test_a_missing_extra_gives_one_line(refusal, monkeypatch, agent, package, extra):
    monkeypatch.setitem(sys.modules, package, None)
    (line,) = refusal("run", "--agents", agent).splitlines()
    assert line.endswith(f'pip install ".[{extra}]"')


@pytest.mark.parametrize("horizon", [1, 2, 999, 100_000])
def test_checkpoints(horizon):
    rounds = checkpoints(horizon)
    assert rounds[0] == 1 and rounds[-1] == horizon and len(rounds) <= 51


@pytest.mark.slow
def test_results_reach_an_output_that_is_not_unicode(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    done = cli("run", "--agents", "never", "--horizon", 20, "--dim", 2, cwd=tmp_path)
    assert "never" in done.stdout and "\\xb1" in done.stdout


def test_one_seed_claims_no_interval(tmp_path):
    done = cli_here(
        "run", "--agents", "never", "--horizon", 20, "--dim", 2, "--seeds", 1, cwd=tmp_path
    )
    assert "seed 0" in done.stdout and "±" not in done.stdout and "95%" not in done.stdout


def test_agent_options_and_a_list_of_seeds(tmp_path):
    arguments = ["--agents", "pooled optimism=.5, pooled", "--seeds", "9,3-4", "--horizon", 300]
    runs = json.loads(cli_here("run", *arguments, "--dim", 2, "--json", cwd=tmp_path).stdout)
    assert [(run["agent"], run["seed"]) for run in runs] == [
        (label, seed) for label in ("pooled optimism=0.5", "pooled") for seed in (9, 3, 4)
    ]
    expected = regret("pooled", 9, options={"optimism": 0.5}, market_seed=9, dim=2, horizon=300)
    assert runs[0]["regret"] == expected != runs[3]["regret"]


@pytest.mark.parametrize(
    ("text", "parsed"),
    [
        ("etc,,never ,etc,", [("etc", {}), ("never", {})]),
        ("ppo gamma=0 decay=True,etc", [("ppo", {"gamma": 0, "decay": True}), ("etc", {})]),
        (
            'dqn policy_kwargs={"net_arch": [8, 8]}',
            [("dqn", {"policy_kwargs": {"net_arch": [8, 8]}})],
        ),
        ('vw arguments="--bag 4" tag=1x', [("vw", {"arguments": "--bag 4", "tag": "1x"})]),
    ],
)
def test_how_agents_are_read(text, parsed):
    assert [(one.agent, one.options) for one in options.entrants("--agents", text)] == parsed


@pytest.mark.parametrize("command", [["--version"], ["run", "--version"]])
def test_version(command):
    assert CliRunner().invoke(app, command).output == f"partinfo-gym {partinfo_gym.__version__}\n"


def test_the_help_names_the_agents_masks_and_sellers():
    words = set(re.findall(r"[\w-]+", CliRunner().invoke(app, ["run", "-h"]).output))
    assert {*AGENTS, *MASKS, *COHORTS, *SELLERS, "--separator"} <= words


@pytest.mark.slow
@pytest.mark.parametrize("flags", [["--auction", "first-price"], ["--reports", "default"]])
def test_the_recommended_agent_plays_unasked_in_other_games_too(tmp_path, flags):
    sizes = ["--horizon", 20, "--seeds", 1, "--dim", 2, "--bits", 1, "--workers", 0]
    done = cli_here("run", *flags, *sizes, cwd=tmp_path)
    assert re.search(r"(?m)^auto ", done.stdout)
