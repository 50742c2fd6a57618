"""Where a graph runs and what it keeps: threads or a cluster, devices, progress, checkpoints."""
