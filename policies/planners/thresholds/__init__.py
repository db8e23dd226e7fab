"""Learned thresholds: the network's features, what its outputs mean, and the policy."""
