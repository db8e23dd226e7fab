"""Learning thresholds by exact gradient: the mathematics, the days, the networks, and the run."""
