"""Why an agent loses on a scenario: one card of the score page."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from partinfo_bench.report.score import best_peer, points, your_lead
from partinfo_bench.runs.records import CostlyMask, Result
from partinfo_bench.runs.trainings import trainings_of
from partinfo_bench.statistics import Curves, figure, group_by, regret_of
from partinfo_bench.suite import reference
from partinfo_bench.suite.curves import scored_curve
from partinfo_bench.suite.scores import select
from partinfo_bench.suite.trial import Trial
from partinfo_gym.arrays import Floats

#: The plot's box within its picture, whose y runs downwards.
_LEFT_AND_RIGHT = (46, 330)
_BOTTOM_AND_TOP = (140, 8)
_FIRST_ROUND = 20
_MOST_DECADES = 5
_TALKING_DOWN = "prices not talked down"


class MaskRow(NamedTuple):
    mask: int
    #: Of the run's regret.
    share: float
    worth: str
    best: str
    pays: str


class Mistakes(NamedTuple):
    headline: str
    #: Each kind of mistake, with its regret as text and as a percentage.
    parts: list[tuple[str, str, float]]
    #: The worst seed, and the masks that cost most on it.
    seed: int
    masks: list[MaskRow]
    is_auction: bool
    #: Whether the best limit or bid differs from a mask's worth.
    shades: bool


class Plot(NamedTuple):
    """Three curves on logarithmic axes, for an SVG."""

    #: Each curve's points, and its last value.
    lines: dict[str, str]
    ends: dict[str, str]
    best_agent: str
    #: Each tick's place and label.
    x_ticks: list[tuple[float, str]]
    y_ticks: list[tuple[float, str]]


class Card(NamedTuple):
    name: str
    score: str
    #: Over the best other agent.
    lead: float
    mistakes: Mistakes
    plot: Plot


def cards(trial: Trial) -> list[Card]:
    """The scenario on which the agent is furthest behind comes first."""
    made = []
    for name, runs in group_by(trial.results, "scenario").items():
        ranked = select(trial.rows, scenario=name, yours=True)
        if not ranked or not all("regret_parts" in run for run in runs):
            continue
        (own,) = ranked
        peer = best_peer(trial.rows, own)
        card = Card(
            name=name,
            score=points(own),
            lead=your_lead(peer).mean,
            mistakes=_mistakes(runs),
            plot=_plot(runs, *_best_curves(trial, name, peer["agent"])),
        )
        made.append(card)
    return sorted(made, key=lambda card: card.lead)


def _best_curves(trial: Trial, scenario: str, peer: str) -> tuple[str, Curves]:
    """Those of the best shipped learner, or else of the best agent that played beside it."""
    if trial.beside is not None:
        return peer, trial.curves_on(scenario)[peer]
    shipped = reference.curves_on(trial.suite, scenario)
    agents = [row["agent"] for row in select(trial.rows, scenario=scenario)]  # learners first
    best = next(agent for agent in agents if agent in shipped)
    return best, shipped[best]


def regret_parts(runs: list[Result]) -> dict[str, float]:
    """Means over the seeds, which add up to the regret that is scored."""
    parts = {
        name: float(np.mean([run["regret_parts"][name] for run in runs]))
        for name in runs[0]["regret_parts"]
    }
    if "policy_regret" in runs[0]:
        gaps = [run["policy_regret"] - regret_of(run) for run in runs]
        parts[_TALKING_DOWN] = float(np.mean(gaps))
    return parts


def _mistakes(runs: list[Result]) -> Mistakes:
    parts = regret_parts(runs)
    total = sum(max(amount, 0) for amount in parts.values())
    worst = max((one for run in runs for one in trainings_of(run)), key=regret_of)
    masks = [_mask_row(mask, worst) for mask in worst["costly_masks"]]
    headline = "It has no regret here."
    if total > 0:
        main = max(parts, key=lambda name: parts[name])
        headline = f"{main.capitalize()}: {parts[main] / total:.0%} of the regret."
    if masks and masks[0].share > 0.5:
        top = masks[0]
        headline += f" On seed {worst['seed']}, mask {top.mask} alone causes {top.share:.0%}."
    shares = [(name, figure(one), 100 * max(one, 0) / (total or 1)) for name, one in parts.items()]
    return Mistakes(
        headline=headline,
        parts=shares,
        seed=worst["seed"],
        masks=masks,
        is_auction="bids" in worst,
        shades=any(row.best not in (row.worth, "") for row in masks),
    )


def _mask_row(mask: CostlyMask, run: Result) -> MaskRow:
    return MaskRow(
        mask=mask["mask"],
        share=mask["regret"] / regret_of(run),
        worth=figure(mask["worth"]),
        best="" if mask["best"] is None else figure(mask["best"]),
        pays=_limit_text(mask["pays"]),
    )


def _limit_text(bounds: list[float | None] | None) -> str:
    low, high = bounds or [None, None]
    if low is None:
        return "unknown" if high is None else "never buys"
    if high is None:
        return f"{low:.2g} or more"
    if high - low < 0.02 * high:
        return figure(low)
    return f"{low:.2g} to {high:.2g}"


def _plot(runs: list[Result], best_agent: str, best: Curves) -> Plot:
    rounds = np.array(runs[0]["rounds"])
    is_comparable = best.rounds == runs[0]["rounds"]
    curves = {
        "oracle": np.mean([run["oracle_curve"] for run in runs], axis=0),
        "best": best.samples.mean(axis=(0, 1)) if is_comparable else np.zeros(len(rounds)),
        "you": np.mean([scored_curve(run) for run in runs], axis=0),
    }
    shown = rounds >= min(_FIRST_ROUND, rounds[-1] / 10)
    # The ends of both axes, as powers of ten.
    bottom, top = _decades(np.concatenate([curve[shown] for curve in curves.values()]))
    left, right = np.log10([rounds[shown][0], rounds[-1] + 1e-6])

    def x(power: float) -> float:
        return float(np.interp(power, [left, right], _LEFT_AND_RIGHT).round(1))

    def y(power: float) -> float:
        return float(np.interp(power, [bottom, top], _BOTTOM_AND_TOP).round(1))

    lines = {}
    for name, curve in curves.items():
        seen = shown & (curve >= 10.0**bottom)
        powers = zip(np.log10(rounds[seen]), np.log10(curve[seen]), strict=True)
        lines[name] = " ".join(f"{x(across)},{y(up)}" for across, up in powers)
    x_powers = range(math.ceil(left), math.floor(right) + 1)
    return Plot(
        lines=lines,
        ends={name: figure(curve[-1]) for name, curve in curves.items()},
        best_agent=best_agent,
        x_ticks=[(x(power), f"{10**power:,}") for power in x_powers],
        y_ticks=[(y(power), f"{10.0**power:,g}") for power in range(bottom, top + 1)],
    )


def _decades(heights: Floats) -> tuple[int, int]:
    """The powers of ten below and above the positive heights. The least may be cut off."""
    powers = np.log10(heights[heights > 0])
    if not len(powers):
        return 0, 1
    top = math.floor(powers.max()) + 1
    return max(math.floor(powers.min()), top - _MOST_DECADES), top
