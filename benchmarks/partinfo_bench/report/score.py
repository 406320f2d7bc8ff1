"""The suite's standings as sentences and tables."""

from __future__ import annotations

from partinfo_agents import catalogue
from partinfo_bench.report.grid import Grid
from partinfo_bench.statistics import Interval, group_by, half_width
from partinfo_bench.suite.scenarios import TRACK_NAMES
from partinfo_bench.suite.scores import OVERALL, Row, select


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


def headline_rows(rows: list[Row]) -> list[Row]:
    """Those of whole tracks, unless only one scenario was played."""
    return select(rows, scenario=OVERALL) or rows


def _title(row: Row) -> str:
    return str(TRACK_NAMES[row["track"]] if row["scenario"] == OVERALL else row["scenario"])


def _peers(rows: list[Row], own: Row) -> list[Row]:
    return select(rows, **{key: own[key] for key in ("track", "scenario", "knows_distribution")})


def best_peer(rows: list[Row], own: Row) -> Row:
    return select(_peers(rows, own), yours=False)[0]


def verdicts(rows: list[Row]) -> list[str]:
    lines = []
    for own in select(headline_rows(rows), yours=True):
        peer = best_peer(rows, own)
        lead, reach = peer["your_lead"], peer["your_lead_half_width"]
        side = "level with" if abs(lead) <= reach else "ahead of" if lead > 0 else "behind"
        among = "agents that know the distribution" if own["knows_distribution"] else "agents"
        lines.append(
            f"{_title(own)}: score {points(own)}, rank {rank_text(own)} of "
            f"{own['ranked']} {among}; {side} {peer['agent']} ({points(peer, 'your_lead')})"
        )
    return lines


def leaderboards(rows: list[Row]) -> list[Grid]:
    grids = []
    for everyone in group_by(headline_rows(rows), "track").values():
        for knows, own in group_by(everyone, "knows_distribution").items():
            cells = [
                [r["agent"], rank_text(r), points(r), points(r, "your_lead") or "you"] for r in own
            ]
            title = _title(own[0]).capitalize() + ": agents that know the distribution" * knows
            marked = {(r, c) for r, row in enumerate(own) for c in range(4) if row["yours"]}
            grids.append(Grid(title, ["agent", "rank", "score", "your lead"], cells, 2, marked))
    return grids


def by_scenario(rows: list[Row]) -> Grid:
    cells = []
    for own in select(rows, yours=True):
        if own["scenario"] != OVERALL:
            peer = best_peer(rows, own)
            mine = [regret_text(own), points(own), f"{own['rank']} of {own['ranked']}"]
            cells.append([own["scenario"], *mine, peer["agent"], points(peer, "your_lead")])
    header = ["scenario", "your regret", "score", "rank", "best other", "your lead"]
    return Grid("By scenario", header, cells)


def neighbours(rows: list[Row]) -> Grid:
    """The agents ranked just above and just below, on each track."""
    cells = []
    for own in select(headline_rows(rows), yours=True):
        peers = _peers(rows, own)
        above, _, below = [None, *peers, None][peers.index(own) :][:3]
        near = [f"{row['agent']} {row['score']:.2f}" if row else "" for row in (above, below)]
        cells.append([_title(own), near[0], f"{own['score']:.2f}", near[1]])
    return Grid("Neighbours", ["", "just above", "you", "just below"], cells)
