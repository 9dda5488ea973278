"""What counts as rounding error, and how a violation is scaled."""

from ncfista_cli.arrays import EPS


def rounding_level(size: int) -> float:
    """The relative error of a sum of `size` terms, or of a decomposition of that order.

    A constraint counts as active only within this margin. A wider one would enlarge ∂h(z), and the
    residual would then certify points that are not stationary.
    """
    return 2 * (size + 16) * EPS


def relative(excess: float, scale: float) -> float:
    """An excess over a constraint as a fraction in [0, 1] of `scale`. NaN stays NaN."""
    return 0.0 if excess <= 0 else float(excess / max(excess, scale))
