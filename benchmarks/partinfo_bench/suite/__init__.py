"""A fixed set of scenarios, the reference runs on them, and scores against those."""

from partinfo_bench.suite.v1 import V1

SUITES = {suite.name: suite for suite in (V1,)}
