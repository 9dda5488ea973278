"""Data that workers read, each its own rows, with the readers and the decisions of a local run."""
