"""Price sources, and the days that they are cut into."""
