"""Whole experiments: the benchmark, a sweep, the suite, the frontier and the case study."""
