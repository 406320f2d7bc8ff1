"""The suite's standings as sentences, tables, a chart of abilities and a page."""

from __future__ import annotations

import base64
import io
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import partinfo_gym
from partinfo_agents import catalogue
from partinfo_bench.report import plots, styles
from partinfo_bench.report.files import check_writable
from partinfo_bench.report.grid import Grid
from partinfo_bench.report.page import render
from partinfo_bench.runs.store import write_atomically
from partinfo_bench.statistics import Interval, group_by, half_width
from partinfo_bench.suite.scenarios import ROUNDS, SCENARIOS, SEEDS, TRACKS, VERSION
from partinfo_bench.suite.scores import CAP, OVERALL, Row, select
from partinfo_bench.suite.trial import Trial

#: The chart picks out the best learner of each kind: its words, colour and marker.
_KINDS = {
    catalogue.OURS: ("best of ours", styles.BLUE, "o"),
    catalogue.SIMPLE: ("best simple baseline", styles.GREEN, "s"),
    catalogue.LIBRARY: ("best RL library", styles.ORANGE, "^"),
    catalogue.PAPER: ("best of the paper", styles.PINK, "v"),
}


def points(row: Row, name: str = "score") -> str:
    if row[name] is None:
        return ""
    return f"{row[name]:{'+' * (name != 'score')}.2f} ± {row[f'{name}_half_width']:.2f}"


def regret_text(row: Row) -> str:
    return str(Interval(row["regret"], half_width(row, "regret")))


def rank_text(row: Row) -> str:
    best, worst = row["best_rank"], row["worst_rank"]
    return f"{row['rank']} ({best} to {worst})" if best < worst else str(row["rank"])


def best_of_kind(rows: list[Row], kind: str) -> Row | None:
    """Among the learners, in rows that are in order of rank."""
    learners = select(rows, knows_distribution=False, yours=False)
    return next((row for row in learners if catalogue.AGENTS[row["agent"]].kind == kind), None)


def _best_peer(rows: list[Row], own: Row) -> Row:
    same = {key: own[key] for key in ("track", "scenario", "knows_distribution")}
    return select(rows, yours=False, **same)[0]


def verdicts(rows: list[Row]) -> list[str]:
    lines = []
    for own in select(rows, scenario=OVERALL, yours=True):
        peer = _best_peer(rows, own)
        lead, reach = peer["your_lead"], peer["your_lead_half_width"]
        side = "level with" if abs(lead) <= reach else "ahead of" if lead > 0 else "behind"
        among = "agents that know the distribution" if own["knows_distribution"] else "agents"
        lines.append(
            f"{TRACKS[own['track']]}: score {points(own)}, rank {rank_text(own)} of "
            f"{own['ranked']} {among}; {side} {peer['agent']} ({points(peer, 'your_lead')})"
        )
    return lines


def leaderboards(rows: list[Row]) -> list[Grid]:
    grids = []
    for track, everyone in group_by(select(rows, scenario=OVERALL), "track").items():
        for knows, own in group_by(everyone, "knows_distribution").items():
            cells = [
                [r["agent"], rank_text(r), points(r), points(r, "your_lead") or "you"] for r in own
            ]
            title = TRACKS[track].capitalize() + ": agents that know the distribution" * knows
            marked = {(r, c) for r, row in enumerate(own) for c in range(4) if row["yours"]}
            grids.append(Grid(title, ["agent", "rank", "score", "your lead"], cells, 2, marked))
    return grids


def by_scenario(rows: list[Row]) -> Grid:
    cells = []
    for own in select(rows, yours=True):
        if own["scenario"] != OVERALL:
            peer = _best_peer(rows, own)
            mine = [regret_text(own), points(own), f"{own['rank']} of {own['ranked']}"]
            cells.append([own["scenario"], *mine, peer["agent"], points(peer, "your_lead")])
    header = ["scenario", "your regret", "score", "rank", "best other", "your lead"]
    return Grid("By scenario", header, cells)


def abilities(rows: list[Row]) -> Figure:
    """A line a scenario. Of the other agents it shows those that know nothing in advance."""
    scenarios = group_by([row for row in rows if row["scenario"] != OVERALL], "scenario")
    drawing = Figure(figsize=(10, 1.1 + 0.42 * len(scenarios)), layout="constrained")
    axes = drawing.subplots()
    lines: dict[str, Any] = {}
    for height, own in enumerate(scenarios.values()):
        for row in select(own, yours=True):
            look: dict[str, Any] = {"color": styles.RED, "marker": "D", "ms": 7, "zorder": 3}
            bar = axes.errorbar(row["score"], height + 0.2, xerr=half_width(row, "score"), **look)
            lines = {f"{row['agent']}, ± 95%": bar.lines[0]} | lines
            bar.lines[0].set(clip_on=False, linestyle="")
        for kind, (words, colour, marker) in _KINDS.items():
            if best := best_of_kind(own, kind):
                look = {"color": colour, "marker": marker, "ls": "", "clip_on": False, "zorder": 2}
                (lines[words],) = axes.plot(best["score"], height, **look)
        scores = [row["score"] for row in select(own, knows_distribution=False, yours=False)]
        ticks = axes.plot(scores, [height] * len(scores), "|", color="#aaaaaa", ms=9, zorder=1)
    lines["every other learner"] = ticks[0]
    labels = [f"{name}\n{SCENARIOS[name].ability}" for name in scenarios]
    axes.set_yticks(range(len(scenarios)), labels, fontsize=8.5)
    axes.set(xlim=(-0.05, CAP), ylim=(len(scenarios) - 0.4, -0.6), xticks=range(CAP + 1))
    plots.tidy(axes, "score: orders of magnitude below a random policy's regret", "")
    plots.add_legend(drawing, lines)
    return drawing


def check_page_path(name: str, path: Path) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"{name} must end in .html, got {str(path)!r}")
    check_writable(name, path)


def write_page(trial: Trial, path: Path) -> None:
    plots.save(abilities(trial.rows), picture := io.BytesIO(), format="png")
    page = render(
        "score.html",
        label=trial.label,
        verdicts=verdicts(trial.rows),
        notes=trial.notes,
        png=base64.b64encode(picture.getvalue()).decode(),
        scenarios=by_scenario(trial.rows),
        leaderboards=leaderboards(trial.rows),
        suite=VERSION,
        cap=CAP,
        seeds=len(SEEDS),
        rounds=f"{ROUNDS:,}",
        release=partinfo_gym.__version__,
    )
    write_atomically(path, page)
