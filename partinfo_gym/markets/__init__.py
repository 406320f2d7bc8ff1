"""A market: its items, mask and valuation, and the oracle for its cell means."""
