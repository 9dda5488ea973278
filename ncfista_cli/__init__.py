"""ncfista: a certified solver for min f(z) + h(z)."""

__version__ = "0.1.0"
