"""A solve, from the problem file to the output directory, with its threads, signals and checkpoints."""
