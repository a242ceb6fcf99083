from schedbox.shares import Demand, ShareManager

# What a node gets beyond what it uses, so that it can show when it wants more.
HEADROOM = 0.05


class Equal(ShareManager):
    """Nodes that are content keep what they use. The others divide the rest equally."""

    def divide(self, now: int, demands: list[Demand]) -> list[float]:
        kept = [0 if demand.wants_more else min(demand.used + HEADROOM, 1 / len(demands)) for demand in demands]
        return [share or (1 - sum(kept)) / kept.count(0) for share in kept]
