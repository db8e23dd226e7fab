"""The one runner: a trial of a method, the process that it runs in, and what is kept of it."""
