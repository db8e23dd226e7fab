"""A user's Python file: running it, noting what it reads, and keeping results on disk."""
