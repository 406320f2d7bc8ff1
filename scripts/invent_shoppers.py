"""Write the invented table of the docs' example: python scripts/invent_shoppers.py"""

import gzip
from pathlib import Path

import numpy as np
import polars as pl
from scipy.special import expit

TARGET = Path(__file__).parents[1] / "partinfo_gym" / "tables" / "shoppers.csv.gz"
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


if __name__ == "__main__":
    TARGET.write_bytes(gzip.compress(shoppers().write_csv().encode(), mtime=0))
