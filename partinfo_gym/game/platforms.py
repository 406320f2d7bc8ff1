"""Families whose markets are campaigns on one platform, and so share hidden structure.

A platform's seed draws its people, its mask and its tastes. A taste is a wave over the features,
and a campaign values a person by the sigmoid of its own mix of the tastes. Scores are published on
these families, so no number here may change.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from partinfo_gym.arrays import Floats, Indices, stream
from partinfo_gym.markets.items import Exponential
from partinfo_gym.markets.masks import SimHash
from partinfo_gym.tables.campaign import Campaign
from partinfo_gym.tables.paths import RAND_TABLE
from partinfo_gym.tables.table import Table

BITS = 6
#: As many as the RAND table has, so that one network can play every family.
DIM = 9
_PEOPLE = 2**13
_TASTES = 8
#: The standard deviation of a taste's phase over the people, in radians.
_FREQUENCY = 0.8


class Audience(NamedTuple):
    """All that the campaigns of one family share."""

    people: Table
    mask: SimHash
    cohorts: Indices
    #: A column for each taste. Over the platform's usual people, its mean is 0 and its variance 1.
    tastes: Floats


@dataclass(frozen=True, kw_only=True)
class Campaigns:
    """A family, as a function from a generator to one campaign's settings."""

    name: str
    platform: int = 0
    #: "uniform" on the cube, "skewed", or the rows of the "rand" table.
    people: str = "uniform"
    has_other_mask: bool = False
    #: The weights of the tastes are independent normals. Any that are not listed are 0.
    means: tuple[float, ...] = ()
    deviations: tuple[float, ...] = ()
    #: The same for the logit's constant.
    level: float = 0.0
    level_deviation: float = 0.0
    converts: bool = False
    top_price: float = 1.0

    @property
    def audience(self) -> Audience:
        return _audience(self.platform, self.people, self.has_other_mask)

    def __call__(self, rng: np.random.Generator) -> dict[str, Any]:
        audience = self.audience
        weights = rng.normal(self.means, self.deviations)
        level = rng.normal(self.level, self.level_deviation)
        market = Campaign(
            people=audience.people,
            mask=audience.mask,
            cohorts=audience.cohorts,
            means=special.expit(audience.tastes[:, : len(weights)] @ weights + level),
            converts=self.converts,
        )
        prices = {"name": "uniform", "high": self.top_price}
        return {"name": self.name, "market": market, "prices": prices}


@lru_cache(maxsize=8)
def _audience(platform: int, people: str, has_other_mask: bool) -> Audience:
    is_real = people == "rand"
    rng = stream("platform of the RAND table" if is_real else "platform", platform)
    directions, other_directions = rng.standard_normal((2, BITS, DIM))
    waves = np.linalg.qr(rng.standard_normal((DIM, _TASTES)))[0]
    phases = rng.uniform(-1, 1, _TASTES)
    usual = _rand_features() if is_real else rng.random((_PEOPLE, DIM))
    x = Exponential(DIM).from_uniform(usual) if people == "skewed" else usual

    centre = usual.mean(axis=0)
    waves *= _FREQUENCY / (usual @ waves).std(axis=0)
    usual_tastes = np.sin((usual - centre) @ waves + phases)
    table = Table(np.zeros(len(x)), "value", list(x.T))
    x = table.features(np.arange(len(x)))  # as the buyer sees them, rounded to float32
    tastes = np.sin((x - centre) @ waves + phases)
    tastes = (tastes - usual_tastes.mean(axis=0)) / usual_tastes.std(axis=0)
    mask = SimHash(other_directions if has_other_mask else directions, centre)
    audience = Audience(people=table, mask=mask, cohorts=mask(x), tastes=np.asfortranarray(tastes))
    for shared in (audience.cohorts, audience.tastes, mask.directions, mask.centre):
        shared.flags.writeable = False  # every env of the process uses these
    return audience


def _rand_features() -> Floats:
    with np.load(RAND_TABLE) as arrays:
        return np.asarray(arrays["features"].T, dtype=np.float64)
