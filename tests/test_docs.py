"""Every fenced sample runs, and prints what its page says. Most commands get a tiny horizon."""

import inspect
import re
import runpy
import shlex
import shutil
import subprocess
import sys

import pytest

from helpers import FIXTURES, ROOT, cli_here
from partinfo_bench.experiment import load_experiment
from partinfo_bench.runs.store import Store
from partinfo_bench.statistics import t_interval
from partinfo_gym import PartiallyInformedAuctionEnv

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
#: `.ci/run` carries out the set-up itself, and calls `scripts/test`.
SET_UP = ("python3 -m venv", ". .venv/bin/activate", "pip install", "scripts/test")


def samples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def pages_with(language):
    pages = [page for page in PAGES if samples(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def shrunk(experiment):
    return re.sub(
        r"horizon = [\d_]+", "horizon = 50", re.sub(r"seeds = \d+", "seeds = 1", experiment)
    )


def quoted_outputs(page, language):
    """Each sample that a `text` block follows, and that block."""
    pattern = rf"^```{language}\n([^`]*)^```\n\n```text\n(.*?)^```"
    return dict(re.findall(pattern, page.read_text(encoding="utf-8"), re.M | re.S))


def words(text):
    return " ".join(text.split())


def check_output(arguments, done):
    """What each command must print, even at a tiny horizon."""
    command, printed = arguments[0], done.stdout
    assert "wrote" in done.stderr and not re.search(r"\bnan\b|Traceback", printed + done.stderr)
    if command == "run":
        named = arguments[arguments.index("--agents") + 1] if "--agents" in arguments else "oracle"
        for agent in named.split(","):
            row = f'"agent": "{agent}"' if "--json" in arguments else rf"{agent}\b\D+\d"
            assert re.search(row, printed), agent
    elif command == "score":
        assert re.match(
            r"basics: score [12]\.\d\d ± 0\.\d\d, rank \d.* behind \w+",
            printed,
        )
        assert "out of date" not in done.stderr
    elif command in ("privacy", "revenue"):
        assert re.search(r"With .* show ", words(printed)) and "no information" in printed
    elif command == "sweep":
        assert re.search(r"\d+ runs", done.stderr)


@pages_with("python")
@pytest.mark.slow
def test_python_samples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "sample"}
    for library in ("stable_baselines3", "torch"):
        if library in "".join(samples(page, "python")):
            pytest.importorskip(library)
    for sample in samples(page, "python"):
        exec(compile(sample, str(page), "exec"), names)
        printed = "".join(capsys.readouterr())
        assert words(quoted_outputs(page, "python").get(sample, "")) in words(printed)


@pytest.mark.slow
def test_the_first_command_prints_what_the_quick_start_shows(tmp_path):
    ((command, shown),) = quoted_outputs(ROOT / "docs" / "quickstart.md", "sh").items()
    assert samples(ROOT / "README.md", "sh")[0].splitlines()[0].endswith(command.strip())
    assert words(cli_here(*shlex.split(command)[1:], cwd=tmp_path).stdout) == words(shown)


@pages_with("sh")
@pytest.mark.slow
def test_commands(page, tmp_path):
    if "examples/ppo.py" in "".join(samples(page, "sh")):
        pytest.importorskip("torch")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    smoke = "benchmarks/experiments/smoke/experiment.toml"
    (tmp_path / smoke).parent.mkdir(parents=True)
    (tmp_path / smoke).write_text(shrunk((ROOT / smoke).read_text()))
    for command in re.split(r"\n| && ", "".join(samples(page, "sh")).strip()):
        if not command.startswith(SET_UP):
            program, *arguments = shlex.split(command, comments=True)
            assert program.endswith("partinfo-gym")
            plays = arguments[0] in ("run", "privacy") or "--learner" in arguments
            tiny = ["--horizon", 50] * plays + ["--seeds", 1] * (plays or "revenue" in arguments)
            if arguments[0] == "score":
                tiny += ["--scenario", "basics"]
            check_output(arguments, cli_here(*arguments, *tiny, cwd=tmp_path))


@pages_with("toml")
def test_experiment_samples(page, tmp_path):
    shutil.copy(ROOT / "examples" / "own_parts.py", tmp_path)
    for experiment in samples(page, "toml"):
        (tmp_path / "sample.toml").write_text(shrunk(experiment))
        cli_here("sweep", "sample.toml", "--out", "out", cwd=tmp_path)
        assert "greedy" in (tmp_path / "out" / "results.csv").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_no_sample_is_missed(page):
    text = page.read_text(encoding="utf-8")
    fences = set(re.findall(r"^```(\S*)", text, re.M)[::2])
    assert fences <= {"python", "sh", "toml", "text", "math", "bibtex", "{toctree}", "{eval-rst}"}
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / (target or page.name)
        assert linked.exists() and (not anchor or anchor in anchors(linked)), (target, anchor)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_inline_maths_survives_a_repositorys_markdown(page):
    """Markdown is parsed first there, and would take these signs for its own."""
    prose = re.sub(r"```.*?```|`.*?`", "", page.read_text(encoding="utf-8"), flags=re.S)
    assert prose.count("$") % 2 == 0
    for before, formula, after in re.findall(r"(.?)\$(.+?)\$(?=(.?))", prose):
        assert before in ("", " ", "(") and not after.isalnum(), formula
        assert not re.search(r"[*<>|]|\\[^a-zA-Z]|[^a-zA-Z0-9]_", formula), formula


def test_the_env_pages_hold_their_docstrings_and_every_argument():
    script = runpy.run_path(str(ROOT / "scripts" / "env_pages.py"))
    text = ""
    for name in script["PAGES"]:
        page = (ROOT / "docs" / name).read_text(encoding="utf-8")
        assert page == script["updated"](name), "run scripts/env_pages.py"
        text += page
    for argument in inspect.signature(PartiallyInformedAuctionEnv).parameters:
        assert f"| `{argument}` |" in text


def test_every_example_is_listed():
    page = (ROOT / "docs" / "examples.md").read_text(encoding="utf-8")
    listed = re.findall(r"\(\.\./examples/(.*?)\)", page)
    assert sorted(listed) == sorted(path.name for path in ROOT.glob("examples/*.py"))


def test_the_readmes_figures_are_those_of_the_results_page():
    results = (ROOT / "docs" / "meta-results.md").read_text(encoding="utf-8")
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    labels = {"in-context": "the network", "auto": "`auto`", "exp4vc": "Exp4.VC"}
    for agent, label in labels.items():
        means = re.findall(r"([\d.]+) ±", re.search(rf"^\| {agent} \|.*", results, re.M)[0])
        row = f"| {label} | {' | '.join(means[:4])} |"
        assert row in readme.replace("**", "")


def test_the_manual_stays_short():
    assert sum(len(page.read_text(encoding="utf-8").split()) for page in PAGES) < 31_000


@pytest.mark.parametrize("example", ["own_parts", "with_sb3"])
@pytest.mark.slow
def test_examples_learn(example, tmp_path):
    if example == "with_sb3":
        pytest.importorskip("stable_baselines3")
    output = subprocess.check_output(
        [sys.executable, ROOT / "examples" / f"{example}.py"], text=True, cwd=tmp_path
    )
    assert (tmp_path / "regret.png").exists() == (example == "with_sb3")
    assert float(output.split()[-1]) > 0.5  # a share of the oracle's utility


@pytest.mark.slow
def test_the_off_policy_examples_estimates_are_near_the_true_value(capsys):
    runpy.run_path(str(ROOT / "examples" / "off_policy.py"))
    figures = dict(re.findall(r"^(\D+?) +(\d\.\d+)", capsys.readouterr().out, re.M))
    truth = float(figures.pop("true value"))
    assert len(figures) == 4 and truth > 0.05
    assert all(abs(float(estimate) - truth) < 0.01 for estimate in figures.values())


@pytest.mark.filterwarnings("ignore:.*heavy")
@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("benchmarks/*/*/*.toml")), ids=lambda path: "/".join(path.parts[-2:])
)
def test_published_experiments_are_valid_and_keep_tuning_seeds_apart(path):
    if re.search("ppo|dqn|vw", path.read_text(encoding="utf-8")):
        pytest.importorskip("stable_baselines3"), pytest.importorskip("vowpalwabbit")
    seeds = {run.seed for run in load_experiment(path).runs}
    assert {seed >= 1000 for seed in seeds} == {path.parent.name == "tuning"}


@pytest.mark.slow
def test_the_long_horizon_table_comes_from_a_sweep(tmp_path):
    folder = shutil.copytree(FIXTURES / "results_v1", tmp_path / "out")
    script = [
        sys.executable,
        ROOT / "benchmarks/experiments/standard/summarise.py",
        folder,
        tmp_path / "plot.png",
    ]
    output = subprocess.check_output(script, text=True, encoding="utf-8")
    regrets = [run["regret"] for run in Store(folder).results()[:2]]
    assert str(t_interval(regrets)) in output and (tmp_path / "plot.png").exists()
