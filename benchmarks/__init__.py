"""Speed and memory. Rivals take turns within one run, so their ratios hold on a busy machine."""
