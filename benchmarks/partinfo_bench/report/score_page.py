"""The page of one agent's scores, with the reasons for them."""

from __future__ import annotations

from typing import NamedTuple

import partinfo_gym
from partinfo_bench.report import diagnosis, score
from partinfo_bench.report.render import render
from partinfo_bench.runs.records import ScoreRow
from partinfo_bench.suite.scores import CAP, OVERALL, select
from partinfo_bench.suite.trial import Trial


class _Ruler(NamedTuple):
    """Where the agent and its peers lie between 0 and the cap, on one scenario."""

    name: str
    ability: str
    own: ScoreRow
    #: Of the oracle's utility, as text.
    share: str
    others: list[ScoreRow]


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
        suite=trial.title,
        cap=CAP,
        seeds=len(trial.suite.seeds),
        each_seed=trial.suite.each_seed,
        release=partinfo_gym.__version__,
    )


def _rulers(trial: Trial) -> list[_Ruler]:
    rulers = []
    for own in select(trial.rows, yours=True):
        name = own["scenario"]
        if name == OVERALL:
            continue
        knows = own["knows_distribution"]
        others = select(trial.rows, scenario=name, knows_distribution=knows, yours=False)
        others = others or [score.best_peer(trial.rows, own)]
        ability = trial.suite.scenarios[name].ability
        share = score.share_text(own)
        rulers.append(_Ruler(name=name, ability=ability, own=own, share=share, others=others))
    return rulers
