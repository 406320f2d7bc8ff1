"""A run of an agent that was trained several times. It holds each policy's run, and their means."""

from __future__ import annotations

from typing import Any

import numpy as np

from partinfo_bench.runs.records import Measures, Result

#: These differ in form from policy to policy, so they have no mean.
_OWN = ("warnings", "costly_masks", "computed_imports")


def mean_over_trainings(runs: list[Measures]) -> Measures:
    """The runs are of one scenario and seed, so they met the same offers."""
    shared = [key for key in runs[0] if all(key in run for run in runs)]
    # No type can say that each mean has the type of its key.
    means: Any = {key: _mean([run.get(key) for run in runs]) for key in shared if key not in _OWN}
    measures: Measures = means
    measures["warnings"] = sorted({warning for run in runs for warning in run["warnings"]})
    measures["computed_imports"] = {
        file: digest for run in runs for file, digest in run.get("computed_imports", {}).items()
    }
    if "costly_masks" in shared:
        measures["costly_masks"] = []
    if (best := measures["oracle_utility"]) and (regret := measures["regret"]) is not None:
        measures["utility_share"] = 1 - regret / best
    if any(run.get("knows_distribution") for run in runs):
        measures["knows_distribution"] = True
    measures["by_training_seed"] = runs
    return measures


def _mean(parts: list[Any]) -> Any:
    """Of numbers, or of lists or dicts that have one form. What is equal in all stays as it is."""
    first = parts[0]
    if all(part == first for part in parts):
        return first
    if None in parts:
        return None
    if isinstance(first, dict):
        return {key: _mean([part[key] for part in parts]) for key in first}
    return np.mean(parts, axis=0).tolist()


def trainings_of(result: Result) -> list[Result]:
    """Each policy's own run. For any other agent, that is the run itself."""
    if "by_training_seed" not in result:
        return [result]
    return [
        {
            "scenario": result["scenario"],
            "agent": f"{result['agent']} [{place}]",
            "seed": result["seed"],
            "key": result["key"],
            "configuration": result["configuration"],
            **own,
        }
        for place, own in enumerate(result["by_training_seed"])
    ]


def training_seeds(results: list[Result]) -> dict[str, int]:
    """How many each agent has, if it has several."""
    return {
        one["agent"]: len(one["by_training_seed"]) for one in results if "by_training_seed" in one
    }
