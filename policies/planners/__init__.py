"""mpc, sdp and value, and what they share: bidding, and the pacing of misses."""
