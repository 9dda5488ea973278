"""The rows that a model is trained on, tested on or applied to."""
