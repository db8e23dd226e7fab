"""From bytes to a table of cells: text, workbooks, JSON and Parquet."""
