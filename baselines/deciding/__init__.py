"""Live control: what a policy does in the coming step, from the time, prices and metered SoC."""
