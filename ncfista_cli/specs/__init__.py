"""The validated keys of a problem file."""
