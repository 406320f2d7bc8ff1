"""The levels of disclosure that `privacy` and `revenue` compare."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from partinfo_bench.studies.rows import Labels
from partinfo_gym import checks
from partinfo_gym.markets.noise import check_epsilon

BY_VALUE = "by-value"
FAMILIES = ("simhash", "sorting-lsh", "prefix-lsh", "kmeans", BY_VALUE)
_SIZED_BY_K = ("sorting-lsh", "prefix-lsh", BY_VALUE)
USUAL_FLOOR = 50
NO_MASK = "no information"
NO_PRIVACY = "full information"


@dataclass(frozen=True)
class Level:
    family: str
    name: str = ""
    #: The market's arguments that make this mask, as JSON.
    mask: dict[str, Any] = field(default_factory=dict, compare=False)
    epsilon: float | None = None

    @property
    def settings(self) -> dict[str, Any]:
        """As a market takes them."""
        return self.mask if self.epsilon is None else {**self.mask, "epsilon": self.epsilon}

    @property
    def k(self) -> int:
        """What the mask was asked to keep in every cohort, or 1."""
        return int(self.mask["mask"]["k"]) if self.family in _SIZED_BY_K else 1

    @property
    def takes_no_seed(self) -> bool:
        return self.family in (NO_MASK, BY_VALUE, "column")

    def guarantee(self, smallest_cohort: int | None) -> int:
        """The cohort size that it keeps under any seed."""
        if self.takes_no_seed:
            return smallest_cohort or 1
        return self.k

    def without_noise(self) -> Level:
        return replace(self, epsilon=None)

    def labels(self) -> Labels:
        return {"mask": self.family, "level": self.name, "epsilon": self.epsilon}

    def __str__(self) -> str:
        return describe(self.labels())


def describe(row: Labels) -> str:
    noise = "" if row["epsilon"] is None else f", ε = {row['epsilon']:g}"
    return f"{row['mask']} {row['level']}".strip() + noise


def default_cohort_sizes(n_people: int) -> list[int]:
    """Round values of k that give a few cohorts up to about a thousand."""
    sizes = (float(f"{n_people / cohorts:.0e}") for cohorts in (5, 25, 125, 1000))
    return list(dict.fromkeys(max(int(size), 2) for size in sizes))


def cohort_sizes_to_try(
    asked: list[int] | None, min_k: int | None, n_people: int
) -> tuple[list[int], list[int]]:
    """Those of the hashes, and those of `by-value`, whose few cohorts need no small k."""
    floor = [] if min_k is None else [min_k]
    if asked:
        return asked + floor, asked + floor
    usual = default_cohort_sizes(n_people)
    smallest = min(USUAL_FLOOR, n_people) if min_k is None else min_k
    return usual + floor, [*usual[:2], smallest]


def levels(
    families: list[str],
    bits: list[int],
    sizes: list[int],
    cohort: str | None,
    epsilons: list[float],
    allowed: Collection[str] = FAMILIES,
    sizes_by_value: list[int] | None = None,
) -> list[Level]:
    """Each mask under each ε, from the most private, and then as it is."""
    noises = sorted({check_epsilon(one, "each of --epsilon") for one in epsilons})
    plain: list[Level] = []
    for family in dict.fromkeys(families):
        checks.choice("each of --masks", family, allowed)
        own_sizes = sizes_by_value if family == BY_VALUE and sizes_by_value else sizes
        plain.extend(_of_family(family, bits, own_sizes))
    if cohort is not None:
        plain.append(Level("column", cohort, {"mask": {"name": "column", "column": cohort}}))
    if not plain:
        raise ValueError(f"--masks {families} with --bits {bits} leaves nothing to measure")
    return [replace(level, epsilon=epsilon) for level in plain for epsilon in (*noises, None)]


def _of_family(family: str, bits: list[int], sizes: list[int]) -> Iterator[Level]:
    if family in _SIZED_BY_K:
        for k in sorted(set(sizes), reverse=True):
            yield Level(family, f"k={k}", {"mask": {"name": family, "k": k}})
    else:
        for width in sorted(set(bits)):
            yield Level(family, f"{width} bits", {"mask": family, "bits": width})
