"""Learning thresholds by exact gradient: the mathematics, and the networks' training."""
