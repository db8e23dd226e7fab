"""The Gymnasium envs, the tables that they step on, and their rendering."""
