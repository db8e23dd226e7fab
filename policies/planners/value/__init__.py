"""A learned value of stored energy: its targets from hindsight, its features, and the policy."""
