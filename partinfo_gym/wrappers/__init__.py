"""Wrappers for the single env, each with a twin for the native vector env."""

from partinfo_gym.wrappers.last_round import ObserveLastRound, ObserveVectorLastRound
from partinfo_gym.wrappers.regret import RecordRegret, RecordVectorRegret

__all__ = ["ObserveLastRound", "ObserveVectorLastRound", "RecordRegret", "RecordVectorRegret"]
