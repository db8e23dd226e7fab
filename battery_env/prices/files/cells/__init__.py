"""A table of cells, and what one cell can say: a name, a number, a date or a time."""
