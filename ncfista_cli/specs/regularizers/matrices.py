"""The keys of the types of h that act on a matrix."""

from pydantic import Field

from ncfista_cli import prox
from ncfista_cli.specs.base import Count, NonNegative, Positive
from ncfista_cli.specs.regularizers import PlainSpec


class _MatrixSpec(PlainSpec):
    shape: tuple[Count, Count] | None = Field(
        None,
        description="[rows, columns] of the matrix that a flat variable holds row by row; square by default.",
    )


class NuclearNormSpec(_MatrixSpec):
    """The penalty weight · the sum of the singular values."""

    constructor = prox.NuclearNorm
    weight: NonNegative = Field(description="The weight of the penalty.")


class NuclearBallSpec(_MatrixSpec):
    """The matrices whose singular values sum to at most radius."""

    constructor = prox.NuclearBall
    radius: Positive = Field(1.0, description="The bound on the sum of the singular values.")


class PSDConeSpec(_MatrixSpec):
    """The symmetric positive semidefinite matrices."""

    constructor = prox.PSDCone


class SpectraplexSpec(_MatrixSpec):
    """The symmetric positive semidefinite matrices whose trace is total."""

    constructor = prox.Spectraplex
    total: Positive = Field(1.0, description="The trace.")


class FantopeSpec(_MatrixSpec):
    """The symmetric matrices with eigenvalues in [0, 1] and trace rank."""

    constructor = prox.Fantope
    rank: Count = Field(description="The trace: the rank of the projections whose hull this is.")
