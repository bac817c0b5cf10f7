"""The baseline that every other strategy is measured against."""

from strategies.base import Strategy


class Truthful(Strategy):
    """Bids its true distribution and reports its true deadline."""

    def describe(self) -> str:
        return "Tells the truth"
