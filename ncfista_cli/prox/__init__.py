"""The catalogue of h."""
