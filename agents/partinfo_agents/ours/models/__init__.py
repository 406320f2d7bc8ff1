"""Models that several of our agents share."""
