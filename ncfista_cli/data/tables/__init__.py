"""A table of cells as its file has them, and the numbers and dates that cells spell."""
