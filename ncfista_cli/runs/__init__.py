"""A solve from file to files: threads, signals, locks and sweeps."""
