"""Encode the suite's real table from statsmodels' copy: python scripts/encode_rand_table.py

The RAND Corporation collected it in its Health Insurance Experiment. It is in the public domain.
"""

import numpy as np

from partinfo_bench.suite.scenarios import RAND_TABLE
from partinfo_gym import Market

table = Market.from_table("statsmodels:datasets/randhie/randhie.csv", "mdvis").table
features = np.ascontiguousarray(table.features(np.arange(table.n_rows)).T, dtype=np.float32)
np.savez_compressed(RAND_TABLE, values=table.values, features=features)
