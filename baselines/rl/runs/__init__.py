"""A stored run: its record, its files, and its model as a policy."""
