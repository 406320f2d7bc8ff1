"""A starter agent. Score it with: partinfo-gym score FILE --suite v2"""

from partinfo_agents import Buyer


class MyAgent(Buyer):
    def __init__(self, env, seed=None):
        # This gives self.setting, which holds all that a buyer may know, and self.rng.
        super().__init__(env, seed)
        self.total = [0.0] * self.setting.n_masks
        self.count = [0] * self.setting.n_masks

    def limit(self, offer):
        """The most that we would pay for this offer. In an auction it is our bid."""
        # The mask's mean value so far. One imaginary top value makes us try a new mask.
        value = (self.setting.max_value + self.total[offer.mask]) / (1 + self.count[offer.mask])
        if self.setting.budget:  # pay less when the money is running out sooner than the rounds
            planned = self.setting.budget * max(offer.rounds_left, 1) / self.setting.horizon
            value *= min(offer.money_left / planned, 2) / 2
        # At first price we pay our own bid, so bidding the value would earn nothing.
        return value / 2 if self.setting.auction and self.setting.auction.first_price else value

    def update(self, offer, outcome):
        """Learn from a round. We could also use offer.bits, or the item's features outcome.x."""
        # Private reports hide every value. To score on that track, learn from outcome.report.
        if outcome.value is not None:
            self.total[offer.mask] += outcome.value
            self.count[offer.mask] += 1
