"""Approximate Bayes on the seen families of a suite. It is told all that their markets share.

Usage: python bayes.py SUITE

Each buyer pays up to its posterior mean plus a fading bonus, which is tuned on training markets.
"""

import sys
from functools import cache, partial

import numpy as np
from scipy.special import expit, logit
from tuning import SIZES, suite_regrets, tuned

from partinfo_agents import Buyer
from partinfo_bench.suite import SUITES
from partinfo_gym.game.named_families import FAMILIES, META_V1_FAMILIES

BONUSES = (0.0, 0.05, 0.12, 0.25)


class Bayes(Buyer):
    def __init__(self, env, seed, family, bonus):
        super().__init__(env, seed)
        self.bonus = bonus
        self.rounds = 0
        self.purchases = 0
        self.start(family)

    def limit(self, offer):
        fading = (1 - self.rounds / self.setting.horizon) / (1 + self.purchases) ** 0.75
        return self.mean(offer.mask) + self.bonus * fading

    def update(self, offer, outcome):
        self.rounds += 1
        if outcome.bought:
            self.purchases += 1
            self.observe_purchase(offer, outcome.x, outcome.value)


@cache
def platform_of(family):
    """The prior's mean and deviations, each person's terms of the logit, and a way to find one."""
    campaigns = FAMILIES[family]
    audience = campaigns.audience
    tastes = audience.tastes[:, : len(campaigns.means)]
    terms = np.column_stack([tastes, np.ones(len(tastes))])
    features = audience.people.features(np.arange(len(terms)))
    return {
        "centre": np.append(campaigns.means, campaigns.level),
        "deviations": np.append(campaigns.deviations, campaigns.level_deviation),
        "terms_of": {x.tobytes(): own for x, own in zip(features, terms, strict=True)},
        "cohorts": [terms[audience.cohorts == mask] for mask in range(audience.mask.n_masks)],
    }


class ExactValues(Bayes):
    """On meta-v2, a value's logit is linear in the campaign's weights, so they stay normal."""

    def start(self, family):
        self.platform = platform_of(family)
        self.weights = self.platform["centre"].copy()
        self.covariance = np.diag(self.platform["deviations"] ** 2)

    def mean(self, mask):
        terms = self.platform["cohorts"][mask]
        variances = ((terms @ self.covariance) * terms).sum(axis=1)
        return expit(terms @ self.weights / np.sqrt(1 + np.pi * variances / 8)).mean()

    def observe_purchase(self, offer, x, value):
        terms = self.platform["terms_of"][x.tobytes()]
        spread = self.covariance @ terms
        gain = spread / (terms @ spread + 1e-6)
        self.weights += gain * (logit(np.clip(value, 1e-15, 1 - 1e-15)) - terms @ self.weights)
        self.covariance -= np.outer(gain, spread)


@cache
def campaigns_of(family, count=4096):
    """Draws from the prior, and each one's mean value of every mask."""
    platform = platform_of(family)
    size = (count, len(platform["centre"]))
    weights = np.random.default_rng(0).normal(platform["centre"], platform["deviations"], size)
    totals = [expit(terms @ weights.T).sum(axis=0) for terms in platform["cohorts"]]
    sizes = [[max(len(terms), 1)] for terms in platform["cohorts"]]
    return weights, np.array(totals) / sizes


class Conversions(Bayes):
    """On meta-v2, it weighs many campaigns from the prior by their likelihood."""

    def start(self, family):
        self.terms_of = platform_of(family)["terms_of"]
        self.weights, self.means = campaigns_of(family)
        self.chances = np.full(len(self.weights), 1 / len(self.weights))

    def mean(self, mask):
        return self.means[mask] @ self.chances

    def observe_purchase(self, offer, x, value):
        logits = self.weights @ self.terms_of[x.tobytes()]
        self.chances *= expit(logits if value else -logits)
        self.chances /= self.chances.sum()


PARTICLES = 64
MOVES = 6


@cache
def points_of_particles(dim):
    """Each particle has its own sample of standardised items, so their errors average out."""
    uniform = np.random.default_rng(0).random((PARTICLES, dim, 512), dtype=np.float32)
    return 12**0.5 * (uniform - 0.5)


class Particles(Bayes):
    """On meta-v1, a particle holds a normal for each bit, and the valuation's slopes.

    A purchase confines each normal to a half-space, in which hit-and-run moves it. It confines the
    slopes to a plane, where they lie on a sphere. The masks of skipped offers are not used.
    """

    def start(self, family):
        settings = META_V1_FAMILIES["seen"][family.removeprefix("meta-v1/")]
        valuation = {"steepness": 3, "shift": 0} | settings.get("valuation", {})
        self.steepness = valuation["steepness"]
        self.shift = valuation["shift"]
        self.items = np.empty((0, self.setting.dim))
        self.signs = np.empty((0, self.setting.bits))
        self.logits = np.empty(0)
        normals = self.rng.standard_normal((self.setting.bits, PARTICLES, self.setting.dim))
        self.normals = 0.9 * normals / np.linalg.norm(normals, axis=-1, keepdims=True)
        self.next_refit = 1
        self.refit()
        self.means[:] = self.means.mean()  # so far, all masks are alike

    def mean(self, mask):
        return self.means[mask]

    def observe_purchase(self, offer, x, value):
        item = 12**0.5 * (x - 0.5)
        signs = 2.0 * np.array(offer.bits) - 1
        self.items = np.vstack([self.items, item])
        self.signs = np.vstack([self.signs, signs])
        self.logits = np.append(self.logits, logit(value) - self.shift)
        for bit, normals in enumerate(self.normals):
            self.replace_refuted(normals, self.signs[:, bit, None] * self.items)
        if self.purchases >= self.next_refit:
            self.next_refit = 1.08 * self.purchases
            for _ in range(MOVES):
                self.move()
            self.refit()

    def replace_refuted(self, normals, constraints):
        fits = normals @ constraints[-1] > 0
        if not fits.any():  # the perceptron's rule finds a new start
            while (margins := constraints @ normals[0]).min() <= 0:
                normals[0] += 0.01 * constraints[margins.argmin()]
            normals[0] *= 0.9 / np.linalg.norm(normals[0])
            fits[0] = True
        normals[~fits] = self.rng.choice(normals[fits], np.count_nonzero(~fits))

    def move(self):
        """One step of hit-and-run, in the part of the unit ball that fits every purchase."""
        normals = self.normals
        spread = normals - normals.mean(axis=1, keepdims=True)  # it has the shape of that part
        steps = self.rng.standard_normal((PARTICLES, PARTICLES)) @ spread
        steps += 0.1 * self.rng.standard_normal(normals.shape)
        steps /= np.linalg.norm(steps, axis=-1, keepdims=True)
        constraints = self.signs.T[:, None, :] * self.items.T
        rates = (steps @ constraints) / (normals @ constraints)
        along = (normals * steps).sum(axis=-1)
        reach = np.sqrt(along**2 + 1 - (normals**2).sum(axis=-1))
        lowest = np.maximum(-along - reach, -1 / rates.max(axis=-1).clip(min=1e-12))
        highest = np.minimum(-along + reach, -1 / rates.min(axis=-1).clip(max=-1e-12))
        self.normals = normals + self.rng.uniform(lowest, highest)[..., None] * steps

    def slopes(self):
        inverse = np.linalg.pinv(self.items)
        known = inverse @ self.logits
        if len(self.items) >= self.setting.dim:
            return np.tile(known, (PARTICLES, 1))
        free = self.rng.standard_normal((PARTICLES, self.setting.dim))
        free -= free @ inverse @ self.items
        length = np.sqrt(max(self.steepness**2 - known @ known, 0))
        return known + length * free / np.linalg.norm(free, axis=1, keepdims=True)

    def refit(self):
        directions = np.stack([*self.normals, self.slopes()], axis=1).astype(np.float32)
        heights = directions @ points_of_particles(self.setting.dim)
        places = 2.0 ** np.arange(self.setting.bits, dtype=np.float32)
        masks = (places @ (heights[:, :-1] > 0)).astype(int).ravel()
        values = expit(heights[:, -1] + self.shift).ravel()
        count = self.setting.n_masks
        totals = np.bincount(masks, values, count) + values.mean()
        self.means = totals / (np.bincount(masks, minlength=count) + 1)


def buyer_for(family):
    if family.startswith("meta-v1"):
        return Particles
    return Conversions if FAMILIES[family].converts else ExactValues


if __name__ == "__main__":
    suite = SUITES[sys.argv[1]]
    for name in suite.on(["seen"]):
        family = f"{suite.name}/{name}"
        buyer = partial(buyer_for(family), family=family)
        options = tuned(buyer, family, {"bonus": BONUSES}, SIZES | {"episodes": 60})
        print(name, options, suite_regrets(partial(buyer, **options), suite, name), flush=True)
