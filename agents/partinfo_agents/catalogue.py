"""Every built-in agent has one entry here: what it may know, what it plays, and how it is drawn."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from partinfo_agents.base import Agent
from partinfo_agents.baselines.bandits import BitsGreedy, Greedy, Thompson
from partinfo_agents.baselines.bidders import Shading, UCBid
from partinfo_agents.baselines.dual_descent import DualDescent
from partinfo_agents.baselines.fixed import Blind, Coin, Oracle
from partinfo_agents.baselines.logistic_x import LogisticX
from partinfo_agents.baselines.price_rules import Constant, HoldOut
from partinfo_agents.baselines.report_ratio import ReportRatio
from partinfo_agents.baselines.report_ridge import ReportRidge
from partinfo_agents.baselines.ridge_bids import RidgeBids
from partinfo_agents.baselines.ridge_prior import RidgePrior
from partinfo_agents.baselines.vowpal_wabbit import VowpalWabbit
from partinfo_agents.ours.adaptive_simhash import AdaptiveSimHash
from partinfo_agents.ours.auto import make_auto, make_values
from partinfo_agents.ours.bid_curve import BidCurve
from partinfo_agents.ours.geometric import Geometric
from partinfo_agents.ours.optimistic import Optimistic
from partinfo_agents.ours.paced import Paced, PacedBidder
from partinfo_agents.ours.pooled import Pooled
from partinfo_agents.ours.pretrained import Pretrained, doubt_about
from partinfo_agents.ours.report_pooled import ReportPooled
from partinfo_agents.paper.exp4vc import Exp4VC
from partinfo_agents.paper.explore_then_commit import DoublingExploreThenCommit, ExploreThenCommit
from partinfo_agents.paper.lipschitz import LipschitzGrid
from partinfo_gym.game.setting import Setting
from partinfo_gym.markets.population import Population

# An entry's `kind` says where the agent comes from.
OURS = "ours"
SIMPLE = "simple"
LIBRARY = "library"
PAPER = "paper"
FIXED = "fixed"

# Its `role` says which games it plays, and how.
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


@dataclass(frozen=True, kw_only=True)
class Entry:
    #: It gets the `setting`, a `seed` if it takes one, the facts that it `knows`, and the options.
    make: Callable[..., Agent] | None
    kind: str
    role: str
    #: A colour of `partinfo_bench.report.styles` and a Matplotlib marker. The kind picks the dash,
    #: unless a third word names one. With None, the agent gets a style that no other has.
    look: str | None = None
    #: Any of "horizon", "population" (the items and their values), "centre" (the point that a
    #: SimHash's hyperplanes pass through) and "market" (all that, and the mask).
    knows: tuple[str, ...] = ()
    #: The name in full, where the short one does not explain itself.
    title: str | None = None
    extra: str | None = None
    #: Whether it is made for private reports, where it sees no single value.
    takes_reports: bool = False
    #: Whether it suits the usual games, and so plays in `run` without being named.
    is_usual: bool = True
    seconds_per_round: float = 5e-6
    #: Raise it with any change to the agent's seeded numbers, also one in code that it shares.
    #: Stored runs of the earlier revision are then no longer reused.
    revision: int = 1
    #: Whether it is the benchmark, which becomes the best policy under any budget or auction.
    is_oracle: bool = False
    #: Whether its guarantee needs prices that are independent draws.
    assumes_stochastic_prices: bool = False
    #: Gives a reason to expect poor play in a game, as the rest of a sentence after its name.
    doubt: Callable[[Setting], str | None] | None = None
    #: Whether its bid in an auction is what it takes the item to be worth. A coin's is not.
    bids_its_value: bool = True
    #: A pacer's form for sealed bids under a budget. Without one it needs a posted price.
    make_bidder: Callable[[Setting, Agent, int | None], Agent] | None = None
    #: Joins what `make` gives with the other parts that a game needs. It takes no options.
    assemble: Callable[[Setting, int | None], Agent] | None = None
    #: The agents whose code it shares. Their revisions count as its own.
    parts: tuple[str, ...] = ()

    @property
    def knows_distribution(self) -> bool:
        return "market" in self.knows or "population" in self.knows

    @property
    def needs_posted_price(self) -> bool:
        if self.role == PACES:
            return self.make_bidder is None
        return self.role == POSTED_ONLY

    @property
    def needs_each_value(self) -> bool:
        """A fixed agent learns nothing, and the other two here choose who learns their values."""
        if self.kind == FIXED or self.role == PACES or self.assemble:
            return False
        return not self.takes_reports


def _coin(chance: float, look: str) -> Entry:
    def make(setting: Setting, seed: int | None) -> Coin:
        is_random = 0 < chance < 1
        return Coin(setting, chance, seed if is_random else 0)

    return Entry(make=make, kind=FIXED, role=BUYS, look=look, bids_its_value=False)


def _blind(setting: Setting, population: Population) -> Blind:
    return Blind(setting, population.mean_value)


def _model(look: str) -> Entry:
    return Entry(make=None, kind=LIBRARY, role=MODEL, look=look, extra="rl", seconds_per_round=1e-3)


AGENTS = {
    "oracle": Entry(
        make=Oracle,
        kind=FIXED,
        role=VALUES,
        look="black .",
        knows=("market",),
        is_oracle=True,
    ),
    "random": _coin(chance=0.5, look="grey x"),
    "always": _coin(chance=1.0, look="orange +"),
    "never": _coin(chance=0.0, look="green |"),
    "blind": Entry(
        make=_blind,
        kind=FIXED,
        role=BUYS,
        look="blue *",
        knows=("population",),
    ),
    "etc": Entry(
        make=ExploreThenCommit,
        kind=PAPER,
        role=BUYS,
        look="red D",
        knows=("population", "centre", "horizon"),
        title="Explore-then-Commit",
    ),
    "etc-doubling": Entry(
        make=DoublingExploreThenCommit,
        kind=PAPER,
        role=BUYS,
        look="orange d",
        knows=("population", "centre"),
        title="Explore-then-Commit, doubling",
    ),
    "exp4vc": Entry(
        make=Exp4VC,
        kind=PAPER,
        role=POSTED_ONLY,
        look="pink v",
        knows=("horizon",),
        title="Exp4.VC",
        assumes_stochastic_prices=True,
    ),
    "lipschitz": Entry(
        make=LipschitzGrid,
        kind=PAPER,
        role=POSTED_ONLY,
        look="black P",
        knows=("horizon",),
        title="Lipschitz bandit",
    ),
    "optimistic": Entry(make=Optimistic, kind=OURS, role=VALUES, look="sky ^"),
    "pooled": Entry(make=Pooled, kind=OURS, role=VALUES, look="blue o"),
    "adaptive-simhash": Entry(
        make=AdaptiveSimHash,
        kind=OURS,
        role=VALUES,
        look="grey s",
        knows=("population", "centre"),
    ),
    "geometric": Entry(
        make=Geometric,
        kind=OURS,
        role=VALUES,
        look="red p",
        seconds_per_round=2e-5,
    ),
    "auto": Entry(
        make=make_values,
        kind=OURS,
        role=VALUES,
        look="green o",
        seconds_per_round=3e-5,
        revision=5,
        assemble=make_auto,
        parts=("geometric", "bits-greedy", "report-pooled", "optimistic"),
    ),
    "pretrained": Entry(
        make=Pretrained,
        kind=OURS,
        role=POSTED_ONLY,
        look="sky * paper",
        is_usual=False,
        seconds_per_round=1e-4,
        doubt=doubt_about,
    ),
    "greedy": Entry(make=Greedy, kind=SIMPLE, role=VALUES, look="orange h"),
    "bits-greedy": Entry(make=BitsGreedy, kind=SIMPLE, role=VALUES, look="sky ^"),
    "thompson": Entry(make=Thompson, kind=SIMPLE, role=VALUES, look="pink H"),
    "logistic-x": Entry(
        make=LogisticX,
        kind=SIMPLE,
        role=VALUES,
        look="grey p",
        seconds_per_round=4e-5,
        revision=2,
    ),
    "ridge-prior": Entry(
        make=RidgePrior,
        kind=SIMPLE,
        role=POSTED_ONLY,
        is_usual=False,
        seconds_per_round=5e-5,
    ),
    "constant": Entry(make=Constant, kind=SIMPLE, role=BIDS, look="grey s long"),
    "hold-out": Entry(
        make=HoldOut,
        kind=SIMPLE,
        role=BUYS,
        look="grey d paper",
        is_usual=False,
    ),
    "paced": Entry(
        make=Paced,
        kind=OURS,
        role=PACES,
        look="black *",
        seconds_per_round=2e-5,
        make_bidder=PacedBidder,
    ),
    "dual-descent": Entry(
        make=DualDescent,
        kind=SIMPLE,
        role=PACES,
        look="blue s",
        seconds_per_round=2e-5,
    ),
    "bid-curve": Entry(make=BidCurve, kind=OURS, role=BIDS, look="pink D"),
    "ucbid": Entry(make=UCBid, kind=SIMPLE, role=BIDS, look="black v"),
    "shading": Entry(make=Shading, kind=SIMPLE, role=BIDS, look="green h"),
    "ridge-bids": Entry(
        make=RidgeBids,
        kind=SIMPLE,
        role=BIDS,
        look="blue P paper",
        takes_reports=True,
        seconds_per_round=2e-5,
        parts=("report-ridge",),
    ),
    "report-ridge": Entry(
        make=ReportRidge,
        kind=SIMPLE,
        role=VALUES,
        look="green X paper",
        takes_reports=True,
    ),
    "report-ratio": Entry(
        make=ReportRatio,
        kind=SIMPLE,
        role=VALUES,
        look="red o",
        takes_reports=True,
    ),
    "report-pooled": Entry(
        make=ReportPooled,
        kind=OURS,
        role=VALUES,
        look="orange o",
        takes_reports=True,
    ),
    "ppo": _model(look="red 1"),
    "a2c": _model(look="green 3"),
    "dqn": _model(look="sky 2"),
    "sac": _model(look="black 1 long"),
    "ppo-tuned": _model(look="orange >"),
    "dqn-tuned": _model(look="pink <"),
    "dqn-shallow": _model(look="blue 4"),
    "ppo-budget": _model(look="red > long"),
    "dqn-budget": _model(look="sky < long"),
    "ppo-quick": _model(look="grey >"),
    "ppo-bids": _model(look="orange > long"),
    "dqn-bids": _model(look="blue < long"),
    "ppo-reports": _model(look="green > long"),
    "dqn-reports": _model(look="pink < long"),
    "vw": Entry(
        make=VowpalWabbit,
        kind=LIBRARY,
        role=POSTED_ONLY,
        look="black X",
        extra="vw",
        seconds_per_round=1e-4,
    ),
}
#: Those that need no extra.
AGENT_NAMES = tuple(name for name, entry in AGENTS.items() if entry.extra is None)


def named(role: str) -> list[str]:
    return [name for name, entry in AGENTS.items() if entry.role == role]
