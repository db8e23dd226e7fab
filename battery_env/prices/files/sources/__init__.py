"""From paths to bytes, through folders and archives, within the limits on size."""
