"""What a problem offers, the driver loop, and its result."""
