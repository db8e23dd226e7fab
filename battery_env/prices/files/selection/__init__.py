"""From a table to the rows and the price column of one series."""
