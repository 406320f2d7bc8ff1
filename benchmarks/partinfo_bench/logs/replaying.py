"""What a policy would have been shown in a logged episode."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from partinfo_bench.logs.records import Records, has_allowance
from partinfo_gym.arrays import Flags, Floats
from partinfo_gym.wrappers.last_round import round_rows


class Replayed(NamedTuple):
    """Each array has a row for each round."""

    observations: Floats
    #: Whether skipping and buying were possible. None unless the game has an allowance.
    masks: Flags | None


def replayed(log: Records, episode: int, with_last_round: bool) -> Replayed:
    """The last round is always the logged one, whatever the policy would have done in it."""
    rows = slice(episode * log.setting.horizon, (episode + 1) * log.setting.horizon)
    observations = log.observation[rows]
    if with_last_round:
        observations = np.hstack([observations, _last_rounds(log, rows)])
    if not has_allowance(log):
        return Replayed(observations, masks=None)
    affordable = log.affordable[rows]
    return Replayed(observations, masks=np.column_stack([np.ones_like(affordable), affordable]))


def _last_rounds(log: Records, rows: slice) -> Floats:
    price = log.price[rows]
    bought = (log.action[rows] == 1) & log.affordable[rows]
    if log.setting.reports:
        revealed = _latest_reports(log, rows, bought)
    else:
        revealed = np.column_stack([log.reward[rows] + price * bought, log.x[rows]])
    after = round_rows(log.setting, log.mask[rows], price, bought, revealed)
    return np.vstack([np.zeros_like(after[0]), after[:-1]])


def _latest_reports(log: Records, rows: slice, bought: Flags) -> Floats:
    """After each round, the latest report and the purchases that it covers."""
    n_masks = log.setting.n_masks
    masks = log.mask[rows]
    reports = log.reports
    own = slice(*reports.arrival.searchsorted([rows.start, rows.stop]))
    known = [np.zeros(2 * n_masks)]
    for covered, totals in zip(reports.rounds[own] - rows.start, reports.totals[own], strict=True):
        period = slice(*covered)
        purchases = np.bincount(masks[period][bought[period]], minlength=n_masks)
        known.append(np.concatenate([totals, purchases]))
    arrived = reports.arrival[own].searchsorted(np.arange(rows.start, rows.stop), side="right")
    return np.array(known, dtype=np.float32)[arrived]
