"""What a study's columns mean and what it assumed, in sentences."""

from __future__ import annotations

from partinfo_bench.report.privacy import unit_of
from partinfo_bench.report.study_call import agent_text
from partinfo_bench.studies.disclosure import NO_MASK
from partinfo_bench.studies.revenue.learners import Learners
from partinfo_bench.studies.verdict import Findings

#: Sentences, each under its heading.
Assumptions = dict[str, str]


def privacy_legend(found: Findings, learner: str | None, horizon: int) -> list[str]:
    unit = unit_of(found)
    lines = [
        f"“Gain kept” is the mask's share of what all features gain over none, on held-out {unit}.",
        *_risk_legend(found),
        "“Utility” is what the buyer earns, as a share of what it would earn if it foresaw every "
        "value.",
        f"“Held out” is the same share, on {unit} whose values the buyer has not seen.",
        "“Revenue” is what the buyer pays the seller per round.",
    ]
    if is_of_a_log(found):
        lines.append("On an auction log, “utility” and “revenue” are held out too.")
    if learner:
        lines.append(
            f"“Regret” is what the agent {agent_text(learner)} loses in {horizon:,} rounds while "
            "it learns the cohorts' values."
        )
    return [*lines, *_rows_legend(found)]


def is_of_a_log(found: Findings) -> bool:
    return found.table is not None and found.table.prices is not None


def revenue_legend(found: Findings, learners: Learners | None) -> list[str]:
    lines = [
        *_risk_legend(found),
        "“Revenue” is what the seller earns per round, “utility” is what the buyers keep, and "
        "“welfare” is their sum.",
    ]
    if found.table:
        lines.append(
            f"“Held-out revenue” is earned on {unit_of(found)} whose values the buyers have not "
            "seen."
        )
    if learners:
        rules = learners.rules
        lines += [
            f"“Learners' revenue” is earned per round while {agent_text(learners.entrant.label)} "
            f"plays every seat of a {rules['auction']} auction for {rules['horizon']:,} rounds.",
            "“Late − known” is their revenue in the last quarter of those rounds, minus “revenue”.",
        ]
    return [*lines, *_rows_legend(found)]


def _risk_legend(found: Findings) -> list[str]:
    if found.table is None:
        return []
    unit = unit_of(found)
    lines = [f"“Smallest” is the number of {unit} in the smallest cohort."]
    if floor := found.floor.min_k:
        lines.append(f"“Below floor” is the share of {unit} in cohorts of fewer than {floor:,}.")
    if secret := found.table.sensitive:
        lines.append(f"“Leakage” is how much a cohort tells about {secret.name!r}, from 0 to 100%.")
    return lines


def _rows_legend(found: Findings) -> list[str]:
    lines = ["The number after ± is half the width of a 95% interval."]
    shows_nothing = [row["mask"] == NO_MASK for row in found if row["best"]]
    if any(shows_nothing):
        lines.append(
            "A mark on “no information” means only that no mask is recommended, and the verdict "
            "says why."
        )
    if all(shows_nothing):
        lines.append("The rows are means over the seeds.")
    elif found.table:
        lines.append(
            "A marked mask is the recommended one. Its row describes the saved cohorts themselves, "
            "while the other rows are means over the seeds."
        )
    else:
        lines.append("A marked mask is the recommended one. The rows are means over the seeds.")
    return lines


def privacy_assumptions(found: Findings, prices: str | None, seeds: list[int]) -> Assumptions:
    """`prices` is the text of that argument, or None for the default."""
    if is_of_a_log(found):
        return {
            "Prices": "Each row has its own price, which the winner pays. A log of won auctions "
            "tells nothing of the lost ones.",
            "Buyer": "There is one buyer, with no budget. It sees only the cohort, and makes the "
            "bid that did best for that cohort on other rows.",
            **_shared_assumptions(found, seeds),
        }
    law = "uniformly between 0 and twice the mean value" if prices is None else f"from {prices}"
    return {
        "Prices": f"Each price is drawn {law}, whatever the cohort. Other prices can give "
        "another verdict.",
        "Buyer": "There is one buyer, with no rival and no budget. It sees only the cohort, and "
        "buys whenever the price is below the cohort's mean value.",
        **_shared_assumptions(found, seeds),
    }


def revenue_assumptions(found: Findings, reserve: float, seeds: list[int]) -> Assumptions:
    counts = " or ".join(dict.fromkeys(str(row["buyers"]) for row in found))
    values = "a value column of its own" if found.table else "a random valuation"
    return {
        "Prices": "The highest bid wins, and pays the second highest bid or the reserve of "
        f"{reserve:g}, whichever is more.",
        "Buyers": f"The auctions have {counts} buyers. Each has {values} and no budget, sees only "
        "the cohort, and bids its mean value for that cohort.",
        **_shared_assumptions(found, seeds),
    }


def _shared_assumptions(found: Findings, seeds: list[int]) -> Assumptions:
    listed = ", ".join(map(str, seeds))
    if len(seeds) > 3 and seeds == list(range(seeds[0], seeds[-1] + 1)):
        listed = f"{seeds[0]} to {seeds[-1]}"
    used = f"The only seed is {listed}." if len(seeds) == 1 else f"The seeds are {listed}."
    drawn = "the random masks" if found.table else "a market and its masks"
    held_out = "Nothing is held out, because the markets are known exactly."
    if found.table:
        held_out = (
            "Held-out figures hold out whole people, whole days, and rows that look like one "
            "person."
        )
    floor = found.floor.words(found.table)
    return {
        "Floor": f"The verdict chooses among masks {floor[0].lower()}{floor[1:]}.",
        "Seeds": f"Each seed draws {drawn} anew. {used}",
        "Held out": held_out,
    }
