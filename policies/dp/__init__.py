"""The SoC grid and backward induction, which the planners and the oracle share."""
