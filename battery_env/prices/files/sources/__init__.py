"""From paths to bytes, through folders and archives, within the limit on size."""
