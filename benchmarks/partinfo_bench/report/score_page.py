"""The page of one agent's scores, with the reasons for them."""

from __future__ import annotations

from typing import Any

import partinfo_gym
from partinfo_bench.report import diagnosis, score
from partinfo_bench.report.render import render
from partinfo_bench.suite.scenarios import ROUNDS
from partinfo_bench.suite.scores import CAP, OVERALL, select
from partinfo_bench.suite.trial import Trial


def score_page(trial: Trial) -> str:
    warnings = sorted({warning for result in trial.results for warning in result["warnings"]})
    return render(
        "score.html",
        label=trial.label,
        verdicts=score.verdicts(trial.rows),
        notes=trial.notes + warnings,
        rulers=_rulers(trial),
        cards=diagnosis.cards(trial),
        tables=[score.by_scenario(trial.rows), *score.leaderboards(trial.rows)],
        suite=trial.suite.name,
        cap=CAP,
        seeds=len(trial.suite.seeds),
        rounds=f"{ROUNDS:,}",
        release=partinfo_gym.__version__,
    )


def _rulers(trial: Trial) -> list[dict[str, Any]]:
    """For each scenario, where the agent and its peers lie between 0 and the cap."""
    rulers = []
    for own in select(trial.rows, yours=True):
        if (name := own["scenario"]) != OVERALL:
            same = {"scenario": name, "knows_distribution": own["knows_distribution"]}
            others = select(trial.rows, yours=False, **same)
            ability = trial.suite.scenarios[name].ability
            rulers.append({"name": name, "ability": ability, "own": own, "others": others})
    return rulers
