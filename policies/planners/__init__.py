"""The dynamic-programming planners, and what they share: bids, and spending a violation budget."""
