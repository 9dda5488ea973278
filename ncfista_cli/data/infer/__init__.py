"""The only code that guesses what a table means. `table_schema.py` is its entrance."""
