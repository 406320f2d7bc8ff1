"""The suite's standings as sentences and tables."""

from __future__ import annotations

import math
from typing import Literal

from partinfo_agents import catalogue
from partinfo_bench.report.grid import Grid
from partinfo_bench.report.tables import DAGGER_NOTE
from partinfo_bench.runs.records import ScoreRow
from partinfo_bench.statistics import Interval, group_by, half_width, percentage, trainings_note
from partinfo_bench.suite import track_title
from partinfo_bench.suite.scores import OVERALL, select

#: The heading of the share of the oracle's utility. It is short, so that a table fits a terminal.
SHARE = "of oracle"
_USUAL = ("auto", "etc", "exp4vc")


def points(row: ScoreRow, name: Literal["score", "your_lead"] = "score") -> str:
    """A lead always shows its sign."""
    mean = row[name]
    if mean is None:
        return ""
    sign = "+" if name == "your_lead" else ""
    reach = half_width(row, name)
    if math.isnan(reach):  # a single seed
        return f"{mean:{sign}.2f}"
    return f"{mean:{sign}.2f} ± {reach:.2f}"


def share_text(row: ScoreRow) -> str:
    """Near 100% it has two decimals, and a loss never rounds to none."""
    share = row.get("utility_share")
    if share is None:
        return ""
    if 0.9999 < share < 1:
        return ">99.99%"
    decimals = 2 if share >= 0.99 else 1
    return percentage(share, decimals)


def points_and_share(row: ScoreRow) -> str:
    share = share_text(row)
    return f"{points(row)} ({share})" if share else points(row)


def your_lead(row: ScoreRow) -> Interval:
    """Over the agent of another's row."""
    assert row["your_lead"] is not None
    return Interval(row["your_lead"], half_width(row, "your_lead"))


def regret_text(row: ScoreRow) -> str:
    """Of a scenario's row."""
    assert row["regret"] is not None
    return str(Interval(row["regret"], half_width(row, "regret")))


def rank_text(row: ScoreRow) -> str:
    best = row["best_rank"]
    worst = row["worst_rank"]
    return f"{row['rank']} ({best} to {worst})" if best < worst else str(row["rank"])


def best_of_kind(rows: list[ScoreRow], kind: str) -> ScoreRow | None:
    """Among the learners, in rows that are in order of rank."""
    learners = select(rows, knows_distribution=False, yours=False)
    return next((row for row in learners if catalogue.AGENTS[row["agent"]].kind == kind), None)


def headline_rows(rows: list[ScoreRow]) -> list[ScoreRow]:
    """Those of whole tracks, unless only one scenario was played."""
    return select(rows, scenario=OVERALL) or rows


def title_of(row: ScoreRow) -> str:
    return track_title(row["track"]) if row["scenario"] == OVERALL else row["scenario"]


def name_with_dagger(row: ScoreRow) -> str:
    """The dagger marks an agent that knows the distribution."""
    return f"{row['agent']} †" if row["knows_distribution"] else row["agent"]


def _peers(rows: list[ScoreRow], own: ScoreRow) -> list[ScoreRow]:
    return select(
        rows,
        track=own["track"],
        scenario=own["scenario"],
        knows_distribution=own["knows_distribution"],
    )


def best_peer(rows: list[ScoreRow], own: ScoreRow) -> ScoreRow:
    """The best other agent in its ranking. If it is alone there, the best in the other ranking."""
    others = select(rows, track=own["track"], scenario=own["scenario"], yours=False)
    peers = select(others, knows_distribution=own["knows_distribution"])
    return (peers or others)[0]


def verdicts(rows: list[ScoreRow]) -> list[str]:
    lines = []
    for own in select(headline_rows(rows), yours=True):
        peer = best_peer(rows, own)
        side = _side(your_lead(peer))
        among = "agents that know the distribution" if own["knows_distribution"] else "agents"
        line = (
            f"{title_of(own)}: score {points(own)}, rank {rank_text(own)} of "
            f"{own['ranked']} {among}; {side} {peer['agent']} ({points(peer, 'your_lead')})"
        )
        if share := share_text(own):
            line += f"; {share} of the oracle's utility"
        line += trainings_note({own["agent"]: own.get("training_seeds", 1)})
        lines.append(line)
    return lines


def _side(lead: Interval) -> str:
    if math.isnan(lead.half_width):
        return "on one seed, against"
    if abs(lead.mean) <= lead.half_width:
        return "level with"
    return "ahead of" if lead.mean > 0 else "behind"


def leaderboards(rows: list[ScoreRow]) -> list[Grid]:
    return [
        _leaderboard(peers)
        for track in group_by(headline_rows(rows), "track").values()
        for peers in group_by(track, "knows_distribution").values()
    ]


def _leaderboard(peers: list[ScoreRow]) -> Grid:
    title = title_of(peers[0]).capitalize()
    if peers[0]["knows_distribution"]:
        title += ": agents that know the distribution"
    header = ["agent", "rank", "score", SHARE, "your lead"]
    cells = []
    for row in peers:
        lead = points(row, "your_lead") or "you"
        cells.append([row["agent"], rank_text(row), points(row), share_text(row), lead])
    marked = {(r, c) for r, row in enumerate(peers) if row["yours"] for c in range(len(header))}
    return Grid(title, header, cells, name_columns=2, marked=marked)


def by_scenario(rows: list[ScoreRow]) -> Grid:
    cells = []
    for own in select(rows, yours=True):
        if own["scenario"] != OVERALL:
            peer = best_peer(rows, own)
            rank = f"{own['rank']} of {own['ranked']}"
            mine = [regret_text(own), points(own), share_text(own), rank]
            cells.append([own["scenario"], *mine, peer["agent"], points(peer, "your_lead")])
    header = ["scenario", "your regret", "score", SHARE, "rank", "best other", "your lead"]
    return Grid("By scenario", header, cells)


def headline(rows: list[ScoreRow], title: str) -> Grid:
    """Your agent's standing on each track, or on the one scenario that it played."""
    cells = []
    for own in select(headline_rows(rows), yours=True):
        peer = best_peer(rows, own)
        rank = f"{rank_text(own)} of {own['ranked']}"
        mine = [points(own), share_text(own), rank]
        cells.append([title_of(own), peer["agent"], *mine, points(peer, "your_lead")])
    header = ["", "best other", "score", SHARE, "rank", "your lead"]
    return Grid(title, header, cells, name_columns=2)


def by_agent(rows: list[ScoreRow], title: str) -> Grid:
    """Every agent's score and share of the oracle's utility on each track, with yours in bold."""
    tracks = list(group_by(headline_rows(rows), "track").values())
    header = ["agent", *(title_of(track[0]) for track in tracks)]
    cells = []
    marked: set[tuple[int, int]] = set()
    for place, own in enumerate(group_by(headline_rows(rows), "agent").values()):
        scores = {row["track"]: points_and_share(row) for row in own}
        name = name_with_dagger(own[0])
        cells.append([name, *(scores.get(track[0]["track"], "") for track in tracks)])
        if own[0]["yours"]:
            marked |= {(place, column) for column in range(len(header))}
    return Grid(title, header, cells, marked=marked)


def usual_agents(rows: list[ScoreRow]) -> list[str]:
    """Yours, the best other learner in each ranking, `auto`, and the paper's two algorithms."""
    agents = [row["agent"] for row in select(rows, yours=True)]
    for ranking in group_by(rows, "scenario").values():
        best = select(ranking, yours=False, knows_distribution=False)[:1]
        agents += [row["agent"] for row in best]
    agents += [agent for agent in _USUAL if select(rows, agent=agent)]
    return list(dict.fromkeys(agents))


def regrets(rows: list[ScoreRow], agents: list[str], title: str) -> Grid:
    """Scenarios by agents, with the least regret of an agent without † in bold."""
    header = ["scenario", *(name_with_dagger(select(rows, agent=agent)[0]) for agent in agents)]
    cells = []
    marked = set()
    for place, (scenario, own) in enumerate(group_by(rows, "scenario").items()):
        texts = {row["agent"]: regret_text(row) for row in own}
        cells.append([scenario, *(texts.get(agent, "") for agent in agents)])
        learners = select(own, knows_distribution=False)
        least = min((row["regret"] or 0.0 for row in learners), default=None)
        for row in select(learners, regret=least):
            marked.add((place, 1 + agents.index(row["agent"])))
    return Grid(title, header, cells, marked=marked)


def notes(rows: list[ScoreRow]) -> str:
    """The clauses that a caption needs for these rows."""
    text = trainings_note({row["agent"]: row.get("training_seeds", 1) for row in rows})
    if any(row["knows_distribution"] for row in rows):
        text += DAGGER_NOTE
    return text


def neighbours(rows: list[ScoreRow]) -> Grid:
    """The agents ranked just above and just below, on each track."""
    cells = []
    for own in select(headline_rows(rows), yours=True):
        peers = _peers(rows, own)
        place = peers.index(own)
        above = _neighbour(peers, place - 1)
        below = _neighbour(peers, place + 1)
        cells.append([title_of(own), above, f"{own['score']:.2f}", below])
    return Grid("Neighbours", ["", "just above", "you", "just below"], cells)


def _neighbour(peers: list[ScoreRow], place: int) -> str:
    if not 0 <= place < len(peers):
        return ""
    return f"{peers[place]['agent']} {peers[place]['score']:.2f}"
