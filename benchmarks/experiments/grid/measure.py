"""`auto` and its rivals on every combination of mechanism, budget, reports and kind of prices.

DIR is a results folder, so the same command resumes.
"""

import argparse
import dataclasses
import itertools
from pathlib import Path

from partinfo_bench.commands import options
from partinfo_bench.dispatch.progress import exit_if_failed
from partinfo_bench.dispatch.resume import complete
from partinfo_bench.dispatch.workers import available_cores
from partinfo_bench.experiment import plan_experiment
from partinfo_bench.runs.store import Store

EPISODES = 10
MECHANISMS = {
    "posted price": {},
    "second price": {"auction": "second-price"},
    "first price": {"auction": "first-price"},
}
PRICES = {
    "uniform": {"prices": "uniform"},
    "lognormal": {"prices": "lognormal"},
    "by-mask": {"prices": "by-mask"},
    "near-mean": {"prices": "near-mean"},
    "drift": {"prices": "drift"},
    "informed rival": {"prices": "uniform", "rivals": "informed"},
    "adaptive": {"prices": "adaptive"},
}
LEARNERS = ("geometric", "greedy", "bits-greedy", "logistic-x")
PACED_LEARNERS = ("geometric", "greedy", "bits-greedy")
REPORT_LEARNERS = ("report-pooled", "report-ratio", "report-ridge")


def cells(rounds):
    """A scenario's name is its row and its column in the picture."""
    both = (False, True)
    for mechanism, budget, reports, prices in itertools.product(MECHANISMS, both, both, PRICES):
        cell = {"bits": 6, "horizon": rounds, **MECHANISMS[mechanism], **PRICES[prices]}
        if "rivals" in cell and "auction" not in cell:
            continue
        rules = [mechanism]
        if budget:
            rules.append("budget")
            cell.update(budget="default", horizon=rounds // EPISODES, episodes=EPISODES)
        if reports:
            rules.append("reports")
            cell.update(reports="default")
        yield {"name": f"{', '.join(rules)}: {prices}", **cell}


def plain_rivals(cell):
    """The agents that know nothing and could be best in the cell, apart from pacers."""
    is_first_price = cell.get("auction") == "first-price"
    sees_values = "reports" not in cell
    names = ["never", "ridge-bids"]
    if "budget" not in cell and not is_first_price:  # elsewhere, paying one's value earns little
        names += LEARNERS if sees_values else REPORT_LEARNERS
    if sees_values:
        # `bid-curve` is slow, so it plays only where a paced value may be a poor bid.
        if is_first_price or "rivals" in cell:
            names += ["bid-curve", "constant", "shading"]
        elif "budget" in cell and cell["prices"] in ("drift", "adaptive"):
            names.append("bid-curve")
        if cell["prices"] == "adaptive":
            names.append("hold-out")
    return names


def pacers(cell):
    """Each pacer, with the learner of its values."""
    if "budget" not in cell:
        return []
    names = ["paced"] if "auction" in cell else ["paced", "dual-descent"]
    learners = REPORT_LEARNERS if "reports" in cell else PACED_LEARNERS
    if cell.get("auction") == "first-price":  # a pacer shades its bids only to fit the budget
        learners = learners[:1]
    return list(itertools.product(names, learners))


def players(cell):
    here = [cell["name"]]
    for name in ("auto", *plain_rivals(cell)):
        yield {"name": name, "scenarios": here}
    for name, values in pacers(cell):
        label = f"{name} ({values})"
        yield {"name": name, "label": label, "options": {"values": values}, "scenarios": here}


def planned_runs(seeds, rounds):
    scenarios = list(cells(rounds))
    agents = [player for cell in scenarios for player in players(cell)]
    plan = plan_experiment({"seeds": seeds, "scenarios": scenarios, "agents": agents}, Path())
    if plan.skipped:  # a missing rival would flatter `auto`
        raise ValueError("; ".join(plan.skipped))
    return [dataclasses.replace(run, evaluates=False) for run in plan.runs]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", metavar="DIR", type=Path)
    parser.add_argument("--seeds", default="200-204", help="as 1000-1004 or 1000,1001")
    parser.add_argument("--rounds", default=10_000, type=int, help="in each run")
    parser.add_argument("--workers", default=available_cores(), type=int)
    parser.add_argument("--only", default="", help="play the cells whose names hold this text")
    given = parser.parse_args()
    runs = planned_runs(options.seeds(given.seeds), given.rounds)
    runs = [run for run in runs if given.only in run.scenario.name]
    if not runs:
        parser.error(f"--only must be part of a name like 'budget: drift', got {given.only!r}")
    exit_if_failed(complete(Store(given.folder), runs, given.workers).failures)
