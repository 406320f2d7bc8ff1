"""Scores and ranks. The seed is the unit of replication, since it picks the market everywhere.

On one scenario and seed, score = log₁₀(the random policy's regret / the agent's), held to [0, CAP].
With several training seeds, each policy is scored, and the agent's score is their mean.
A track's score is the mean over its scenarios, and one that the agent cannot play counts as 0.
"""

from __future__ import annotations

import math
from collections.abc import Collection

import numpy as np

from partinfo_bench.runs.records import ScoreRow
from partinfo_bench.statistics import Interval, interval, none_for_nan
from partinfo_bench.suite.reference import Record
from partinfo_bench.suite.scenarios import Suite
from partinfo_gym.arrays import Floats

#: Beyond about this, the oracle's own error would decide.
CAP = 4
#: A row's `scenario`, if it is for the whole track.
OVERALL = "overall"
#: The agent whose regret is a score of 0.
YARDSTICK = "random"
_NO_INTERVAL = Interval(math.nan, math.nan)


def orders_below(regrets: Floats, random: Floats) -> Floats:
    return np.asarray(np.log10(random / np.clip(regrets, random / 10**CAP, random)))


def regrets_by_agent(suite: Suite, records: list[Record], scenario: str) -> dict[str, Floats]:
    """By seed, for the agents that played them all. Against a reacting seller, policy regret."""
    return {
        agent: np.array([_scored_regret(one) for one in own])
        for agent, own in _by_agent(suite, records, scenario).items()
    }


def _samples(records: list[Record]) -> Floats:
    """The scored regrets of one agent, by training seed and seed."""
    return np.array([one.get("by_training_seed", [_scored_regret(one)]) for one in records]).T


def _by_agent(suite: Suite, records: list[Record], scenario: str) -> dict[str, list[Record]]:
    """In the order of the seeds, for the agents that played them all."""
    found: dict[str, dict[int, Record]] = {}
    for one in records:
        if one["scenario"] == scenario:
            found.setdefault(one["agent"], {})[one["seed"]] = one
    return {
        agent: [own[seed] for seed in suite.seeds]
        for agent, own in found.items()
        if own.keys() >= set(suite.seeds)
    }


def _scored_regret(record: Record) -> float:
    return record["policy_regret"] if "policy_regret" in record else record["regret"]


def _shares(suite: Suite, records: list[Record], scenario: str) -> dict[str, float]:
    """Each agent's utility on all seeds, over that of the benchmark that its regret is against."""
    shares = {}
    for agent, own in _by_agent(suite, records, scenario).items():
        utility = sum(one.get("utility", math.nan) for one in own)
        best = utility + sum(_scored_regret(one) for one in own)
        shares[agent] = utility / best if best > 0 else math.nan
    return shares


def standings(
    suite: Suite,
    records: list[Record],
    knowing: Collection[str],
    yours: str | None = None,
    tracks: Collection[str] | None = None,
) -> list[ScoreRow]:
    """A row an agent, for each track and then each of its scenarios. The `knowing` rank apart."""
    if tracks is None:
        tracks = suite.tracks
    rows = []
    for track in tracks:
        played = {name: _by_agent(suite, records, name) for name in suite.on([track])}
        scores = {name: _scores(by_agent) for name, by_agent in played.items()}
        overall = _track_scores(list(scores.values()))
        shares = {name: _shares(suite, records, name) for name in scores}
        overall_shares = {
            agent: sum(own.get(agent, 0.0) for own in shares.values()) / len(shares)
            for agent in overall
        }
        rows += _ranking(track, OVERALL, overall, overall_shares, {}, knowing, yours)
        for name in scores:
            rows += _ranking(track, name, scores[name], shares[name], played[name], knowing, yours)
    return rows


def _scores(played: dict[str, list[Record]]) -> dict[str, Floats]:
    regrets = {agent: _samples(own) for agent, own in played.items()}
    return {agent: orders_below(own, regrets[YARDSTICK]) for agent, own in regrets.items()}


def _track_scores(scenarios: list[dict[str, Floats]]) -> dict[str, Floats]:
    played: dict[str, list[Floats]] = {}
    for scores in scenarios:
        for agent, by_seed in scores.items():
            played.setdefault(agent, []).append(by_seed)
    return {agent: np.sum(own, axis=0) / len(scenarios) for agent, own in played.items()}


def _ranking(
    track: str,
    scenario: str,
    scores: dict[str, Floats],
    shares: dict[str, float],
    played: dict[str, list[Record]],
    knowing: Collection[str],
    yours: str | None,
) -> list[ScoreRow]:
    """`scores` holds each agent's samples. A whole track has nothing in `played`."""
    rows = []
    for agent in sorted(scores, key=lambda agent: (agent in knowing, -scores[agent].mean())):
        peers = [other for other in scores if (other in knowing) == (agent in knowing)]
        own = scores[agent]
        leads = [interval(own, minus=scores[other]) for other in peers]
        score = interval(own)
        your_lead = _NO_INTERVAL
        if yours in scores and yours != agent:
            your_lead = interval(scores[yours], minus=own)
        records = played.get(agent, [])
        regret = interval(_samples(records)) if records else _NO_INTERVAL
        by_market = [number for one in records for number in one.get("regret_by_market", [])]
        row = ScoreRow(
            track=track,
            scenario=scenario,
            agent=agent,
            yours=agent == yours,
            knows_distribution=agent in knowing,
            rank=1 + sum(lead.mean < 0 for lead in leads),
            best_rank=1 + sum(lead.mean < -lead.half_width for lead in leads),
            worst_rank=len(peers) - sum(lead.mean > lead.half_width for lead in leads),
            ranked=len(peers),
            score=score.mean,
            score_half_width=none_for_nan(score.half_width),
            utility_share=none_for_nan(shares[agent]),
            your_lead=none_for_nan(your_lead.mean),
            your_lead_half_width=none_for_nan(your_lead.half_width),
            regret=none_for_nan(regret.mean),
            regret_half_width=none_for_nan(regret.half_width),
            regret_by_seed=[_scored_regret(one) for one in records] or None,
            regret_by_market=by_market or None,
            training_seeds=len(own),
            score_by_run=(own.mean(axis=1) if len(own) > 1 else own[0]).tolist(),
        )
        rows.append(row)
    return rows


def select(rows: list[ScoreRow], **wanted: object) -> list[ScoreRow]:
    """The rows that have these values."""
    return [row for row in rows if wanted.items() <= row.items()]
