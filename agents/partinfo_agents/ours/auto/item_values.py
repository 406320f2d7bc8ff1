"""What a mask is worth to `auto`, when purchases show the item. It is ours, and it has no proof."""

from __future__ import annotations

from partinfo_agents.ours.auto.appraiser import Appraiser


class ItemValues(Appraiser):
    """Amounts are in units of H, except those that `mean` and `threshold` return."""

    def mean(self, mask: int) -> float:
        """The mask's mean value in money, with no bonus."""
        _, mean, _ = self._estimate(mask)
        return min(max(mean, 0), 1) * self.setting.max_value
