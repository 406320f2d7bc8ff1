"""Carrying out many runs, on local processes or on a cluster."""
