"""Telling the saved cohorts, which have no noise, from the noisy release that a verdict names."""

from __future__ import annotations

from partinfo_bench.studies.disclosure import Level
from partinfo_bench.studies.rows import Risk
from partinfo_gym.markets.noise import RandomisedResponse
from partinfo_gym.tables.table import Sensitive


def noise_warning(level: Level, n_masks: int, plain_risk: Risk, sensitive: Sensitive | None) -> str:
    """The sentences that follow a verdict whose mask has an ε. Without one there are none.

    `n_masks` counts empty cohorts too, and `plain_risk` is that of the cohorts without noise.
    """
    if level.epsilon is None:
        return ""
    chance = RandomisedResponse(level.epsilon, n_masks).chance
    leak = "As they are, no ε protects them"
    if sensitive is not None:
        leak += f", and they explain {plain_risk['leakage']:.0%} of {sensitive.name!r}"
    return (
        "Saved cohorts are the true ones, with no noise. "
        f"{leak}. "
        f"Show each through randomised response at ε = {level.epsilon:g}: with chance "
        f"{chance:.6g}, replace it with one drawn evenly from all {n_masks:,} cohorts."
    )
