"""Intervals and fits. The units of replication are the seed, and any training seed.

Samples are arrays whose first two axes are the training seed and the seed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np
from scipy.special import stdtrit

from partinfo_bench.runs.records import Result
from partinfo_bench.runs.trainings import trainings_of
from partinfo_gym.arrays import Floats

#: The keys of a result that can be averaged over seeds.
Measure: TypeAlias = Literal[
    "regret",
    "policy_regret",
    "utility",
    "oracle_utility",
    "utility_share",
    "final_regret_per_round",
    "oracle_error",
    "seconds",
]
RowT = TypeVar("RowT", bound=Mapping[str, object])

#: A number that needs more is written with an exponent.
_MAX_DECIMALS = 6
#: A mean this many times off the fitted line rules out a power law.
_MAX_MISFIT = 1.25


class Interval(NamedTuple):
    mean: float
    #: Of the 95% interval; NaN for a single observation.
    half_width: float

    def __str__(self) -> str:
        return self.at_scale(float(np.fmax(abs(self.mean), self.half_width)))

    def at_scale(self, size: float) -> str:
        """With the decimals that give `size` three significant digits."""
        if math.isnan(self.mean):
            return "n/a"
        decimals = _decimals(size)
        if decimals > _MAX_DECIMALS:
            mean = f"{self.mean:.2e}"
            reach = f"{self.half_width:.1e}"
        else:
            mean = f"{_rounded(self.mean, decimals):,.{decimals}f}"
            reach = f"{self.half_width:,.{decimals}f}"
        return mean if math.isnan(self.half_width) else f"{mean} ± {reach}"


class Curves(NamedTuple):
    """One agent's, on one scenario."""

    rounds: list[int]
    #: Running totals, whose last axis is the checkpoint.
    samples: Floats

    def per_round(self) -> Floats:
        """At each checkpoint, the mean of the rounds since the one before."""
        return np.asarray(np.diff(self.samples, prepend=0) / np.diff(self.rounds, prepend=0))


class Exponent(NamedTuple):
    slope: Interval
    is_power_law: bool

    def __str__(self) -> str:
        if not self.is_power_law:
            return "no power law"
        mean, reach = self.slope
        text = f"{_rounded(mean, 2):.2f}"
        # Rounded up, so that a narrow interval does not read as none.
        return text if math.isnan(reach) else f"{text} ± {math.ceil(100 * reach) / 100:.2f}"


def _rounded(number: float, decimals: int) -> float:
    """Adding zero turns −0.0 into 0.0."""
    return round(number, decimals) + 0.0


def _decimals(size: float) -> int:
    return max(0, 2 - math.floor(math.log10(size))) if size else 0


def percentage(share: float, decimals: int) -> str:
    """A share that rounds to zero has no sign."""
    if round(100 * share, decimals) == 0:
        share = 0.0
    return f"{share:,.{decimals}%}"


def figure(number: float | None) -> str:
    """At least three significant digits."""
    if number is None or math.isnan(number):
        return "n/a"
    decimals = _decimals(abs(number))
    return f"{number:.2e}" if decimals > _MAX_DECIMALS else f"{number:,.{decimals}f}"


def half_width(row: Mapping[str, Any], name: str) -> float:
    """Of a row's named interval. JSON has no NaN, so the row holds None in its place."""
    reach = row.get(f"{name}_half_width")
    return math.nan if reach is None else float(reach)


def none_for_nan(number: float) -> float | None:
    """JSON has no NaN."""
    return None if math.isnan(number) else number


def t_band(curves: Floats) -> tuple[Floats, Floats]:
    """The mean of each column, and the half-width of its 95% interval; a row is a seed.

    Student's t stays honest with the few seeds at which a bootstrap is too narrow.
    """
    count = len(curves)
    means = curves.mean(axis=0)
    if count < 2:
        return means, np.full_like(means, math.nan)
    return means, stdtrit(count - 1, 0.975) * curves.std(axis=0, ddof=1) / count**0.5


def t_interval(samples: Sequence[float] | Floats) -> Interval:
    mean, reach = t_band(np.asarray(samples, dtype=np.float64))
    return Interval(mean=float(mean), half_width=float(reach))


def band(samples: Floats, minus: Floats | None = None) -> tuple[Floats, Floats]:
    """`t_band` for samples, or for their difference from another agent's on the same seeds.

    All policies meet the same seeds, so the two effects are crossed. The variances between seeds
    and between training seeds each count their interaction, which is therefore taken off once.
    The degrees of freedom are Satterthwaite's.
    """
    by_seed = samples.mean(axis=0) if minus is None else samples.mean(axis=0) - minus.mean(axis=0)
    trained = [one for one in (samples, minus) if one is not None and len(one) > 1]
    seeds = len(by_seed)
    if not trained or seeds < 2 or minus is samples:
        return t_band(by_seed)
    of_seeds = by_seed.var(axis=0, ddof=1) / seeds
    of_trainings = np.zeros_like(of_seeds)
    interaction = np.zeros_like(of_seeds)
    doubt = of_seeds**2 / (seeds - 1)
    for one in trained:
        count = len(one)
        between = one.mean(axis=1).var(axis=0, ddof=1) / count
        gaps = one - one.mean(axis=0)
        shared = gaps.var(axis=1, ddof=1).sum(axis=0) / ((count - 1) * count * seeds)
        of_trainings = of_trainings + between
        interaction = interaction + shared
        doubt = doubt + (between**2 + shared**2 / (seeds - 1)) / (count - 1)
    variance = np.maximum(of_seeds + of_trainings - interaction, np.minimum(of_seeds, of_trainings))
    freedom = variance**2 / np.where(doubt > 0, doubt, 1)
    fewest = min(seeds, *map(len, trained)) - 1
    return by_seed.mean(axis=0), stdtrit(np.maximum(freedom, fewest), 0.975) * np.sqrt(variance)


def interval(samples: Floats, minus: Floats | None = None) -> Interval:
    mean, reach = band(samples, minus)
    return Interval(mean=float(mean), half_width=float(reach))


def samples_of(results: list[Result], read: Callable[[Result], object]) -> Floats:
    """From one agent's runs. `read` gives a number or a curve."""
    by_seed = [[read(one) for one in trainings_of(result)] for result in results]
    return np.array(by_seed, dtype=np.float64).swapaxes(0, 1)


def growth_exponent(sizes: Sequence[float], regrets: Floats) -> Exponent | None:
    """The least-squares slope of log mean regret on log size, which is the last axis.

    To first order a seed moves that slope by Σ w·(regret / mean − 1), where w are the slope's
    weights. The interval is that of those moves, so it allows for one seed's columns being
    correlated. `regrets` are samples, or have only a row for each seed.
    """
    samples = regrets.reshape(-1, *regrets.shape[-2:])
    means = samples.mean(axis=(0, 1))
    if len(set(sizes)) < 2 or means.min() <= 0:
        return None
    x = np.log(sizes) - np.log(sizes).mean()
    y = np.log(means) - np.log(means).mean()
    weights = x / (x @ x)
    slope = float(weights @ y)
    reach = interval((samples / means) @ weights).half_width
    misfit = np.abs(y - slope * x).max()
    return Exponent(slope=Interval(slope, reach), is_power_law=misfit < np.log(_MAX_MISFIT))


def late_growth(results: list[Result]) -> Exponent | None:
    """The exponent of the mean regret curve, from a tenth of the horizon to its end."""
    rounds = np.array(results[0]["rounds"])
    late = rounds >= rounds[-1] // 10
    curves = samples_of(results, lambda run: run["curve"])
    return growth_exponent(rounds[late].tolist(), curves[..., late])


def growth_across(groups: Mapping[float, list[Result]]) -> Exponent | None:
    """The exponent of regret in the groups' keys, on the seeds that all groups share."""
    if not all(has_regret(run) for runs in groups.values() for run in runs):
        return None
    seeds = shared_seeds(groups.values())
    if not seeds:
        return None
    regrets = [samples_of(_on_seeds(runs, seeds), regret_of) for runs in groups.values()]
    return growth_exponent(list(groups), np.stack(regrets, axis=-1))


def has_regret(result: Result) -> bool:
    """Against some rivals only utility is defined."""
    return result["regret"] is not None


def regret_of(result: Result) -> float:
    """Of a run that `has_regret`."""
    regret = result["regret"]
    assert regret is not None
    return regret


def seller_reacts(result: Result) -> bool:
    """An earlier release's run that has no policy regret tells only by its seller's name."""
    prices = result["configuration"]["settings"].get("prices")
    name = prices.get("name") if isinstance(prices, dict) else prices
    return "policy_regret" in result or "seller_reacts" in result or name in ("adaptive", "hunter")


def per_market(name: str, result: Result) -> str:
    """A measure's name, which says so if the run's measures are means over new markets."""
    return f"{name} per market" if "markets" in result else name


def rounds_played(result: Result) -> int:
    return result["rounds"][-1] * result.get("markets", 1)


def loss(result: Result) -> float:
    """What ranks runs of one seed. Minus utility differs from policy regret by a constant."""
    if seller_reacts(result) or not has_regret(result):
        return -result["utility"]
    return regret_of(result)


def ranking_measure(panel: list[Result]) -> Measure:
    """The one that orders these runs as `loss` does."""
    if all("policy_regret" in run for run in panel):
        return "policy_regret"
    if any(seller_reacts(run) or not has_regret(run) for run in panel):
        return "utility"
    return "regret"


def paired_difference(
    results: list[Result], reference: list[Result], read: Callable[[Result], float] = loss
) -> Interval | None:
    """The loss minus the reference's, over the seeds that both played."""
    seeds = shared_seeds([results, reference])
    if not seeds:
        return None
    ours = samples_of(_on_seeds(results, seeds), read)
    theirs = ours if reference is results else samples_of(_on_seeds(reference, seeds), read)
    return interval(ours, minus=theirs)


def _on_seeds(results: list[Result], seeds: list[int]) -> list[Result]:
    by_seed = {result["seed"]: result for result in results}
    return [by_seed[seed] for seed in seeds]


def _column(results: list[Result], key: Measure) -> list[float] | None:
    """None unless every run has the measure."""
    numbers = []
    for result in results:
        number = result.get(key)
        if number is None:
            return None
        numbers.append(number)
    return numbers


def measure_of(result: Result, key: Measure) -> float:
    """Of a run that has it."""
    number = result.get(key)
    assert number is not None
    return number


def mean_of(results: list[Result], key: Measure) -> float | None:
    numbers = _column(results, key)
    return None if numbers is None else float(np.mean(numbers))


def interval_of(results: list[Result], key: Measure) -> str:
    if _column(results, key) is None:
        return "n/a"
    return str(interval(samples_of(results, lambda run: measure_of(run, key))))


def utility_share(results: list[Result]) -> float | None:
    best = sum(_column(results, "oracle_utility") or [])
    if not best:
        return None
    return 1 - sum(map(regret_of, results)) / best


def group_by(results: Iterable[RowT], key: str) -> dict[Any, list[RowT]]:
    """By the value under `key`, in the order in which the values first appear."""
    groups: dict[Any, list[RowT]] = {}
    for result in results:
        groups.setdefault(result[key], []).append(result)
    return groups


def _seeds_of(results: list[Result]) -> set[int]:
    return {result["seed"] for result in results}


def shared_seeds(groups: Iterable[list[Result]]) -> list[int]:
    played = [_seeds_of(runs) for runs in groups]
    return sorted(set.intersection(*played))


def panels(results: list[Result]) -> list[list[Result]]:
    """One scenario's runs as fair comparisons: in each, every agent has the same seeds.

    The first has all agents, if they share a seed. Each other has the seeds of some agent, and
    all agents that played those.
    """
    agents = list(group_by(results, "agent").values())
    choices = {tuple(sorted(_seeds_of(runs))) for runs in agents}
    if shared := shared_seeds(agents):
        choices.add(tuple(shared))
    fewest_first = sorted(choices, key=lambda seeds: (len(seeds), seeds))
    return [_panel(agents, set(seeds)) for seeds in fewest_first]


def _panel(agents: list[list[Result]], seeds: set[int]) -> list[Result]:
    """The runs on these seeds, of the agents that played them all."""
    panel = []
    for runs in agents:
        if seeds <= _seeds_of(runs):
            panel += [run for run in runs if run["seed"] in seeds]
    return panel


def ranked(panel: list[Result]) -> dict[str, list[Result]]:
    """Each agent's runs, the best first. Markets differ, so all must have played the same seeds."""
    groups = group_by(panel, "agent")
    if len({frozenset(_seeds_of(runs)) for runs in groups.values()}) > 1:
        raise ValueError("agents with different seeds cannot be ranked; rank each of `panels`")
    return dict(sorted(groups.items(), key=lambda group: sum(map(loss, group[1]))))


def trainings_note(counts: Mapping[str, int]) -> str:
    """A clause for a caption, from each agent's number of training seeds."""
    several = [f"{count} of {agent}" for agent, count in counts.items() if count > 1]
    if not several:
        return ""
    return f"; intervals also cover the training seeds ({', '.join(several)})"


def seeds_text(results: list[Result]) -> str:
    """Such as 'seed 4' or 'seeds 0–2, 7'."""
    seeds = _seeds_of(results)
    firsts = sorted(seed for seed in seeds if seed - 1 not in seeds)
    lasts = sorted(seed for seed in seeds if seed + 1 not in seeds)
    spans = (f"{a}–{b}" if a < b else str(a) for a, b in zip(firsts, lasts, strict=True))
    return f"{'seeds' if len(seeds) > 1 else 'seed'} {', '.join(spans)}"
