"""The Gymnasium envs, their wrapper for safe RL, and their rendering."""
