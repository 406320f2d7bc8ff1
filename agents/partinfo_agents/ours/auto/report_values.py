"""What a mask is worth to `auto`, under private reports. It is ours, and it has no proof."""

from __future__ import annotations

from partinfo_agents.ours.report_pooled import ReportPooled


class ReportValues(ReportPooled):
    """Amounts are in units of H, except those that `mean` and `limit` return."""

    def mean(self, mask: int) -> float:
        """The mask's mean value in money, with no bonus."""
        mean: float = self._means.item(mask)
        return mean * self.setting.max_value

    def threshold(self, mask: int, halvings: int = 20, chance: float = 0.5) -> float:
        """Its limit, which needs no search."""
        return min(self.limit(self.setting.offer(mask, None)), self.setting.max_value)
