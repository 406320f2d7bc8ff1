"""Every built-in agent has one entry here: what it may know, what it plays, and how it is drawn."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from partinfo_agents.baselines.bandits import BitsGreedy, Greedy, Thompson
from partinfo_agents.baselines.bidders import Shading, UCBid
from partinfo_agents.baselines.dual_descent import DualDescent
from partinfo_agents.baselines.fixed import Blind, Coin, Oracle
from partinfo_agents.baselines.logistic_x import LogisticX
from partinfo_agents.baselines.price_rules import Constant, HoldOut
from partinfo_agents.baselines.report_ratio import ReportRatio
from partinfo_agents.baselines.vowpal_wabbit import VowpalWabbit
from partinfo_agents.ours.adaptive_simhash import AdaptiveSimHash
from partinfo_agents.ours.auto import Appraiser
from partinfo_agents.ours.bid_curve import BidCurve
from partinfo_agents.ours.geometric import Geometric
from partinfo_agents.ours.optimistic import Optimistic
from partinfo_agents.ours.paced import Paced
from partinfo_agents.ours.pooled import Pooled
from partinfo_agents.ours.report_pooled import ReportPooled
from partinfo_agents.paper.exp4vc import Exp4VC
from partinfo_agents.paper.explore_then_commit import DoublingExploreThenCommit, ExploreThenCommit
from partinfo_agents.paper.lipschitz import LipschitzGrid

OURS, SIMPLE, LIBRARY, PAPER, FIXED = "ours", "simple", "library", "paper", "fixed"

#: It decides at a posted price, and in an auction bids the most that it would pay.
BUYS = "buys"
#: The same, and a pacer may use what it learns as its `values`.
VALUES = "values"
#: What it learns depends on the price, or on a rule for buying that no bid expresses.
POSTED_ONLY = "posted only"
#: It is made for sealed bids, and plays a posted price too.
BIDS = "bids"
#: It shades the `values` of another agent to fit a budget.
PACES = "paces"
#: A Stable-Baselines3 model, which steps the env itself. `make_sb3_model` makes it.
MODEL = "model"


@dataclass(frozen=True)
class Entry:
    #: It gets the `setting`, a `seed` if it takes one, the facts that it `knows`, and the options.
    make: Callable[..., Any] | None
    kind: str
    role: str
    #: A colour of `partinfo_bench.report.styles` and a Matplotlib marker. The kind picks the dash,
    #: unless a third word names one.
    look: str
    #: Any of "horizon", "population" (the items and their values), "centre" (the point that a
    #: SimHash's hyperplanes pass through) and "market" (all that, and the mask).
    knows: tuple[str, ...] = ()
    #: The name in full, where the short one does not explain itself.
    title: str | None = None
    extra: str | None = None
    #: Whether it can play under private reports, where it sees no single value.
    takes_reports: bool = False
    #: Whether it suits a seller who ignores the buyer, and so plays in `run` without being named.
    is_usual: bool = True
    seconds_per_round: float = 5e-6
    #: Raise it with any change to the agent's seeded numbers, also one in code that it shares.
    #: Stored runs of the earlier revision are then no longer reused.
    revision: int = 1

    @property
    def knows_distribution(self) -> bool:
        return not {"market", "population"}.isdisjoint(self.knows)


def _coin(chance: float) -> Callable[..., Coin]:
    return lambda setting, seed: Coin(setting, chance, seed if 0 < chance < 1 else 0)


def _model(look: str) -> Entry:
    return Entry(None, LIBRARY, MODEL, look, extra="rl", seconds_per_round=1e-3)


_ITEMS = ("population", "centre")
AGENTS = {
    "oracle": Entry(Oracle, FIXED, VALUES, "black .", ("market",)),
    "random": Entry(_coin(0.5), FIXED, BUYS, "grey x"),
    "always": Entry(_coin(1.0), FIXED, BUYS, "orange +"),
    "never": Entry(_coin(0.0), FIXED, BUYS, "green |"),
    "blind": Entry(
        lambda setting, population: Blind(setting, population.mean_value),
        *(FIXED, BUYS, "blue *", ("population",)),
    ),
    "etc": Entry(
        ExploreThenCommit, PAPER, BUYS, "red D", (*_ITEMS, "horizon"), "Explore-then-Commit"
    ),
    "etc-doubling": Entry(
        DoublingExploreThenCommit, PAPER, BUYS, "orange d", _ITEMS, "Explore-then-Commit, doubling"
    ),
    "exp4vc": Entry(Exp4VC, PAPER, POSTED_ONLY, "pink v", ("horizon",), "Exp4.VC"),
    "lipschitz": Entry(
        LipschitzGrid, PAPER, POSTED_ONLY, "black P", ("horizon",), "Lipschitz bandit"
    ),
    "optimistic": Entry(Optimistic, OURS, VALUES, "sky ^"),
    "pooled": Entry(Pooled, OURS, VALUES, "blue o"),
    "adaptive-simhash": Entry(AdaptiveSimHash, OURS, VALUES, "grey s", _ITEMS),
    "geometric": Entry(Geometric, OURS, VALUES, "red p", seconds_per_round=2e-5),
    "auto": Entry(Appraiser, OURS, VALUES, "green o", seconds_per_round=3e-5, revision=2),
    "greedy": Entry(Greedy, SIMPLE, VALUES, "orange h"),
    "bits-greedy": Entry(BitsGreedy, SIMPLE, VALUES, "green 8"),
    "thompson": Entry(Thompson, SIMPLE, VALUES, "pink H"),
    "logistic-x": Entry(LogisticX, SIMPLE, VALUES, "grey p", seconds_per_round=4e-5, revision=2),
    "constant": Entry(Constant, SIMPLE, BIDS, "grey s long"),
    "hold-out": Entry(HoldOut, SIMPLE, BUYS, "grey d paper", is_usual=False),
    "paced": Entry(Paced, OURS, PACES, "black *", seconds_per_round=2e-5),
    "dual-descent": Entry(DualDescent, SIMPLE, PACES, "blue s", seconds_per_round=2e-5),
    "bid-curve": Entry(BidCurve, OURS, BIDS, "pink D"),
    "ucbid": Entry(UCBid, SIMPLE, BIDS, "black v"),
    "shading": Entry(Shading, SIMPLE, BIDS, "sky X"),
    "report-ratio": Entry(ReportRatio, SIMPLE, VALUES, "red o", takes_reports=True),
    "report-pooled": Entry(ReportPooled, OURS, VALUES, "orange o", takes_reports=True),
    "ppo": _model("red 1"),
    "a2c": _model("green 3"),
    "dqn": _model("sky 2"),
    "sac": _model("black 1 long"),
    "ppo-tuned": _model("orange >"),
    "dqn-tuned": _model("pink <"),
    "dqn-shallow": _model("blue 4"),
    "ppo-budget": _model("red > long"),
    "dqn-budget": _model("sky < long"),
    "ppo-quick": _model("grey >"),
    "ppo-bids": _model("orange > long"),
    "dqn-bids": _model("blue < long"),
    "ppo-reports": _model("green > long"),
    "dqn-reports": _model("pink < long"),
    "vw": Entry(VowpalWabbit, LIBRARY, POSTED_ONLY, "black X", extra="vw", seconds_per_round=1e-4),
}
#: Those that need no extra.
AGENT_NAMES = tuple(name for name, entry in AGENTS.items() if entry.extra is None)


def named(role: str) -> list[str]:
    return [name for name, entry in AGENTS.items() if entry.role == role]
