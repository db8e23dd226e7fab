"""Learned thresholds: what the network reads, what its outputs mean, and the policy."""
