"""A fixed set of scenarios, the reference runs on them, and scores against those."""
