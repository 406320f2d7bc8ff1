"""Scores and ranks. The seed is the unit of replication, since it picks the market everywhere.

On one scenario and seed, score = log₁₀(the random policy's regret / the agent's), held to [0, CAP].
A track's score is the mean over its scenarios, and one that the agent cannot play counts as 0.
"""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import Any, TypeAlias

import numpy as np

from partinfo_bench.statistics import t_interval
from partinfo_bench.suite.reference import Record
from partinfo_bench.suite.scenarios import Suite
from partinfo_gym.arrays import Floats

Row: TypeAlias = dict[str, Any]

#: Beyond about this, the oracle's own error would decide.
CAP = 4
#: A row's `scenario`, if it is for the whole track.
OVERALL = "overall"
_YARDSTICK = "random"


def orders_below(regrets: Floats, random: Floats) -> Floats:
    return np.asarray(np.log10(random / np.clip(regrets, random / 10**CAP, random)))


def regrets_by_agent(suite: Suite, records: list[Record], scenario: str) -> dict[str, Floats]:
    """By seed, for the agents that played them all. Against a reacting seller, policy regret."""
    found: dict[str, dict[int, float]] = {}
    for one in records:
        if one["scenario"] == scenario:
            regret = one["policy_regret" if "policy_regret" in one else "regret"]
            found.setdefault(one["agent"], {})[one["seed"]] = regret
    return {
        agent: np.array([own[seed] for seed in suite.seeds])
        for agent, own in found.items()
        if own.keys() >= set(suite.seeds)
    }


def standings(
    suite: Suite,
    records: list[Record],
    knowing: Collection[str],
    yours: str | None = None,
    tracks: Collection[str] | None = None,
) -> list[Row]:
    """A row an agent, for each track and then each of its scenarios. The `knowing` rank apart."""
    rows = []
    for track in suite.tracks if tracks is None else tracks:
        names = suite.on([track])
        regrets = {name: regrets_by_agent(suite, records, name) for name in names}
        scores = {
            name: {agent: orders_below(own, played[_YARDSTICK]) for agent, own in played.items()}
            for name, played in regrets.items()
        }
        overall = {
            agent: np.sum([own[agent] for own in scores.values() if agent in own], 0) / len(names)
            for agent in dict.fromkeys(agent for own in scores.values() for agent in own)
        }
        for name, by_agent in {OVERALL: overall, **scores}.items():
            for row in _ranked(by_agent, knowing, yours):
                own = regrets.get(name, {}).get(row["agent"])
                by_seed = {"regret_by_seed": None if own is None else own.tolist()}
                place = {"track": track, "scenario": name}
                rows.append(place | row | _interval("regret", own) | by_seed)
    return rows


def _ranked(scores: dict[str, Floats], knowing: Collection[str], yours: str | None) -> list[Row]:
    rows = []
    for agent in sorted(scores, key=lambda agent: (agent in knowing, -scores[agent].mean())):
        peers = [other for other in scores if (other in knowing) == (agent in knowing)]
        leads = [t_interval(scores[agent] - scores[other]) for other in peers]
        gap = scores[yours] - scores[agent] if yours in scores and yours != agent else None
        rows.append(
            {
                "agent": agent,
                "yours": agent == yours,
                "knows_distribution": agent in knowing,
                "rank": 1 + sum(lead < 0 for lead, _ in leads),
                "best_rank": 1 + sum(lead < -reach for lead, reach in leads),
                "worst_rank": len(peers) - sum(lead > reach for lead, reach in leads),
                "ranked": len(peers),
                **_interval("score", scores[agent]),
                **_interval("your_lead", gap),
            }
        )
    return rows


def _interval(name: str, by_seed: Floats | None) -> Row:
    mean, reach = (math.nan, math.nan) if by_seed is None else t_interval(by_seed)
    pairs = {name: mean, f"{name}_half_width": reach}
    return {key: None if math.isnan(number) else number for key, number in pairs.items()}


def select(rows: list[Row], **wanted: Any) -> list[Row]:
    return [row for row in rows if wanted.items() <= row.items()]
