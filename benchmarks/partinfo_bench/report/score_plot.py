"""Figures of the suite: one ranking, and the curves of one scenario."""

from __future__ import annotations

import math

from matplotlib.axes import Axes

from partinfo_bench.report import plots
from partinfo_bench.report.score import name_with_dagger, title_of
from partinfo_bench.report.styles import BLUE, GREY, OWN_PALETTE, agents_of, styles_of
from partinfo_bench.report.tables import DAGGER_NOTE
from partinfo_bench.runs.records import ScoreRow
from partinfo_bench.suite.scores import CAP
from partinfo_bench.suite.trial import Trial
from partinfo_gym import checks


def draw_scores(axes: Axes, rows: list[ScoreRow]) -> None:
    """A dot and a 95% interval for each agent, in the rows' order from the top."""
    # An oracle at the cap would squeeze the others into a corner.
    at_cap = [row for row in rows if _is_oracle_at_cap(row)]
    rows = [row for row in rows if row not in at_cap] or rows
    for place, row in enumerate(rows):
        axes.errorbar(
            row["score"],
            place,
            xerr=row["score_half_width"],
            color=_colour(row),
            marker="D" if row["yours"] else "o",
            markersize=8 if row["yours"] else 5,
        )
    names, literally = plots.literal(*map(name_with_dagger, rows))
    axes.set_yticks(range(len(rows)), names, fontsize=9, **literally)
    axes.set_ylim(len(rows) - 0.5, -0.5)
    for name, row in zip(axes.get_yticklabels(), rows, strict=True):
        if row["yours"]:
            name.set(color=_colour(row), fontweight="bold")
    xlabel = "score, with its 95% interval"
    if any(row["knows_distribution"] for row in rows):
        xlabel += DAGGER_NOTE
    for row in at_cap:
        xlabel += f"\n{row['agent']} is not shown, and scores {CAP}"
    plots.tidy(axes, xlabel, "", "" if axes.get_title(loc="left") else title_of(rows[0]))


def _is_oracle_at_cap(row: ScoreRow) -> bool:
    return row["knows_distribution"] and math.isclose(row["score"], CAP) and not row["yours"]


def draw_curves(
    axes: Axes, trial: Trial, scenario: str, agents: list[str], per_round: bool
) -> None:
    """Mean regret against the round. The legend runs from the worst agent to the best."""
    known = trial.curves_on(scenario)
    for agent in agents:
        checks.choice("each of agents, to have a curve,", agent, known)
    worst_first = sorted(agents, key=lambda agent: -known[agent].samples[..., -1].mean())
    own = [run for run in trial.results if run["scenario"] == scenario]
    names = {agent: agent for agent in agents} | agents_of(own + (trial.beside or []))
    styles = styles_of({agent: names[agent] for agent in agents})
    key = plots.curve_key(own)
    curves = {agent: known[agent] for agent in worst_first}
    lines = plots.draw_bands(axes, curves, key, styles, per_round)
    title = "" if axes.get_title(loc="left") else scenario
    plots.tidy(axes, "round", plots.curve_name(key, own[0], per_round), title)
    plots.add_legend(axes, lines, names, is_falling=per_round)


def _colour(row: ScoreRow) -> str:
    if row["yours"]:
        return OWN_PALETTE[0]
    return GREY if row["knows_distribution"] else BLUE
