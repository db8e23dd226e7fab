"""k-search: the mathematics, the one-sided game that its guarantee covers, and the policy."""

from policies.ksearch.thresholds import buy_ratio, buy_thresholds, sell_ratio, sell_thresholds

__all__ = ["buy_ratio", "buy_thresholds", "sell_ratio", "sell_thresholds"]
