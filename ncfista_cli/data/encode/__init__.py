"""Applies a schema to a table, and guesses nothing. `tables.py` is its entrance."""
