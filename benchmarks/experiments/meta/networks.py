"""Train examples/in_context.py with three seeds, and put its runs among a suite's references.

Usage: python networks.py SUITE FOLDER

The folder keeps the trained weights, so the same command resumes. Empty it if the example changes.
"""

import sys
import time
from pathlib import Path

import torch

from partinfo_agents import frozen
from partinfo_bench.arguments import entrant_of
from partinfo_bench.runs.run_list import RunList
from partinfo_bench.suite import SUITES
from partinfo_gym import ObserveLastRound, draw_episodes

ROOT = Path(__file__).resolve().parents[3]
sys.path += [str(ROOT / "examples"), str(ROOT / "benchmarks/experiments/suite")]
import in_context  # noqa: E402
import play  # noqa: E402

LABEL = "in-context"
TRAINING_SEEDS = (0, 1, 2)


def trained(family, seed, folder):
    file = Path(folder) / f"{family.replace('/', '_')}_{seed}.pt"
    if not file.exists():
        start = time.monotonic()
        weights = in_context.train(family, seed).state_dict()
        print(f"{family}, seed {seed}: trained in {time.monotonic() - start:.0f} s")
        file.parent.mkdir(exist_ok=True)
        torch.save(weights, file)
    example = draw_episodes(1, seed=0, family=family, horizon=1)
    network = in_context.Network(bits=example.observation.shape[-1] - 1, dim=example.x.shape[-1])
    network.load_state_dict(torch.load(file))
    return network


def agent(family, folder):
    networks = [trained(family, seed, folder) for seed in TRAINING_SEEDS]
    return frozen(networks, wrappers=ObserveLastRound, batched=True)


if __name__ == "__main__":
    suite = SUITES[sys.argv[1]]
    entrant = entrant_of(agent(f"{suite.name}/seen", sys.argv[2]), LABEL, None)
    plan = RunList()
    for scenario in suite.load():
        plan.add(scenario, [(entrant, suite.seeds)])
    play.play_runs(suite, plan.runs)
    play.drop_old_curves(suite)
