"""Copying a user's objects with their code, so that each run or episode starts afresh."""
