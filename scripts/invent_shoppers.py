"""Write the invented tables of the docs' examples: python scripts/invent_shoppers.py"""

import gzip
from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import expit

FOLDER = Path(__file__).parents[1] / "partinfo_gym" / "tables"
PEOPLE = 6_000


def shoppers() -> pl.DataFrame:
    """A row a visit. Spend follows a person's traits, and a taste that no column shows."""
    rng = np.random.default_rng(0)
    age = rng.integers(18, 75, PEOPLE)
    member = rng.random(PEOPLE) < 0.3
    region = rng.choice(["north", "south", "east", "west"], PEOPLE)
    device = rng.choice(["phone", "laptop", "tablet"], PEOPLE, p=[0.6, 0.3, 0.1])
    interest = rng.normal(size=PEOPLE)
    eagerness = 1.2 * member + 0.8 * (device == "laptop") - ((age - 45) / 20) ** 2 + interest
    eagerness += 0.5 * (region == "west") + rng.normal(0, 0.7, PEOPLE)
    who = np.repeat(np.arange(PEOPLE), rng.geometric(0.4, PEOPLE))
    buys = rng.random(len(who)) < expit(eagerness[who] - 1)
    columns = {
        "customer_id": who + 10_001,
        "age": age[who],
        "member": np.where(member[who], "yes", "no"),
        "region": region[who],
        "device": device[who],
        "pages": rng.poisson(np.exp(1.5 + 0.5 * interest[who])),
        "spend": (buys * rng.gamma(4, 10, len(who))).round(),
    }
    return pl.DataFrame(columns)


def audience() -> pl.DataFrame:
    """A row a person, with what an impression is worth to each of five advertisers, in cents."""
    rng = np.random.default_rng(1)
    age = rng.integers(18, 75, PEOPLE)
    parent = rng.random(PEOPLE) < 0.35
    area = rng.choice(["city", "suburb", "country"], PEOPLE, p=[0.45, 0.35, 0.2])
    device = rng.choice(["phone", "laptop", "console"], PEOPLE, p=[0.55, 0.3, 0.15])
    appeal = {
        "games": 1.5 * (device == "console") - (age - 45) / 25,
        "toys": 1.6 * parent,
        "garden": 1.2 * (area != "city") + (age - 45) / 40,
        "travel": 0.9 * (device == "laptop") + (age - 45) / 25 - 0.6 * parent,
        "takeaway": 1.3 * (area == "city") + 0.5 * (device == "phone"),
    }
    columns = {"age": age, "parent": np.where(parent, "yes", "no"), "area": area, "device": device}
    for name, score in appeal.items():
        worth = 100 * expit(score - score.mean() - 1 + rng.normal(0, 1, PEOPLE))
        columns[name] = worth.round().astype(int)
    return pl.DataFrame(columns)


def auctions() -> pl.DataFrame:
    """An auction log. Rivals see more than the features, so prices follow values."""
    rng = np.random.default_rng(2)
    count = 30_000
    device = rng.choice(["phone", "laptop", "tablet"], count, p=[0.6, 0.3, 0.1])
    site = rng.choice(["news", "games", "shopping", "video"], count, p=[0.35, 0.3, 0.15, 0.2])
    visited = rng.random(count) < 0.15
    appeal = 1.2 * (site == "shopping") - 1.2 * (site == "games") + 0.7 * (device == "laptop")
    appeal += 1.6 * visited
    hidden = rng.normal(0, 0.8, count)
    converts = rng.random(count) < expit(appeal + hidden - 3.4)
    price = np.exp(3.4 + 0.3 * appeal + 0.5 * hidden + rng.normal(0, 0.5, count))
    return pl.DataFrame(
        {
            "device": device,
            "site": site,
            "visited": np.where(visited, "yes", "no"),
            "payprice": np.minimum(price.round(), 300).astype(int),
            "value": 600 * converts,
        }
    )


if __name__ == "__main__":
    for table in (shoppers, audience, auctions):
        content = gzip.compress(table().write_csv().encode(), mtime=0)
        (FOLDER / f"{table.__name__}.csv.gz").write_bytes(content)
