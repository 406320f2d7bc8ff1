"""Why an agent loses on a scenario: one card of the score page."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from partinfo_bench.report.score import best_peer, points
from partinfo_bench.runs.store import Result
from partinfo_bench.statistics import figure, group_by
from partinfo_bench.suite import reference
from partinfo_bench.suite.scores import select
from partinfo_bench.suite.trial import Trial

#: The plot's box within its picture.
_LEFT, _RIGHT, _TOP, _BOTTOM = 46, 330, 8, 140
_FIRST_ROUND, _MOST_DECADES = 20, 5
_TALKING_DOWN = "prices not talked down"


def cards(trial: Trial) -> list[dict[str, Any]]:
    """The scenario on which the agent is furthest behind comes first."""
    best = {one["scenario"]: one for one in reference.load(trial.suite, "curves")}
    made = []
    for name, runs in group_by(trial.results, "scenario").items():
        for own in select(trial.rows, scenario=name, yours=True):
            if all("regret_parts" in run for run in runs):
                peer = best_peer(trial.rows, own)
                card = {"name": name, "score": points(own), "lead": peer["your_lead"]}
                made.append(card | _mistakes(runs) | _plot(runs, best[name]))
    return sorted(made, key=lambda card: card["lead"])


def regret_parts(runs: list[Result]) -> dict[str, float]:
    """Means over the seeds, which add up to the regret that is scored."""
    parts = {
        name: float(np.mean([run["regret_parts"][name] for run in runs]))
        for name in runs[0]["regret_parts"]
    }
    if "policy_regret" in runs[0]:
        parts[_TALKING_DOWN] = float(np.mean([r["policy_regret"] - r["regret"] for r in runs]))
    return parts


def _mistakes(runs: list[Result]) -> dict[str, Any]:
    parts, worst = regret_parts(runs), max(runs, key=lambda run: run["regret"])
    total = sum(max(amount, 0) for amount in parts.values())
    masks = [_mask_row(row, worst) for row in worst["costly_masks"]]
    headline = "It has no regret here."
    if total > 0:
        main = max(parts, key=parts.__getitem__)
        headline = f"{main.capitalize()}: {parts[main] / total:.0%} of the regret."
    if len(masks) and masks[0]["share"] > 0.5:
        mask, share = masks[0]["mask"], masks[0]["share"]
        headline += f" On seed {worst['seed']}, mask {mask} alone causes {share:.0%}."
    shares = [(name, figure(one), 100 * max(one, 0) / (total or 1)) for name, one in parts.items()]
    return {
        "headline": headline,
        "parts": shares,
        "masks": masks,
        "seed": worst["seed"],
        "bids": "bids" in worst,
        "shades": any(row["best"] not in (row["worth"], "") for row in masks),
    }


def _mask_row(row: dict[str, Any], run: Result) -> dict[str, Any]:
    low, high = row["pays"] or (None, None)
    if low is not None and high is not None:
        pays = figure(low) if high - low < 0.02 * high else f"{low:.2g} to {high:.2g}"
    elif low is not None:
        pays = f"{low:.2g} or more"
    else:
        pays = "unknown" if high is None else "never buys"
    best = "" if row["best"] is None else figure(row["best"])
    shown = {"worth": figure(row["worth"]), "best": best, "pays": pays}
    return {"mask": row["mask"], "share": row["regret"] / run["regret"], **shown}


def _plot(runs: list[Result], best: reference.Record) -> dict[str, Any]:
    """Three curves on logarithmic axes, as the points and ticks of an SVG."""
    rounds = np.array(runs[0]["rounds"])
    curves = {
        "oracle": np.mean([run["oracle_curve"] for run in runs], axis=0),
        "best": np.array(best["curve"] if best["rounds"] == rounds.tolist() else rounds * 0),
        "you": np.mean([reference.scored_curve(run) for run in runs], axis=0),
    }
    shown = rounds >= min(_FIRST_ROUND, rounds[-1] / 10)
    positive = np.log10(
        [one for curve in curves.values() for one in curve[shown] if one > 0] or [1]
    )
    top = math.floor(positive.max()) + 1
    bottom = max(math.floor(positive.min()), top - _MOST_DECADES)
    span = np.log10([rounds[shown][0], rounds[-1] + 1e-6])

    def x(power: Any) -> Any:
        return np.interp(power, span, [_LEFT, _RIGHT]).round(1)

    def y(power: Any) -> Any:
        return np.interp(power, [bottom, top], [_BOTTOM, _TOP]).round(1)

    lines = {}
    for name, curve in curves.items():
        seen = shown & (curve >= 10.0**bottom)
        places = zip(x(np.log10(rounds[seen])), y(np.log10(curve[seen])), strict=True)
        lines[name] = " ".join(f"{across},{up}" for across, up in places)
    across = range(math.ceil(span[0]), math.floor(span[1]) + 1)
    return {
        "lines": lines,
        "ends": {name: figure(curve[-1]) for name, curve in curves.items()},
        "best": best["agent"],
        "x_ticks": [(x(power), f"{10**power:,}") for power in across],
        "y_ticks": [(y(power), f"{10.0**power:,g}") for power in range(bottom, top + 1)],
    }
