"""Logged rounds with true propensities, for offline RL and off-policy evaluation."""
