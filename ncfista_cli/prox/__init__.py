"""The catalogue of convex functions h. A set stands for its indicator function."""

from ncfista_cli.prox.affine import AffineSet, HalfSpace
from ncfista_cli.prox.balls import L1Ball, L2Ball, SecondOrderCone
from ncfista_cli.prox.base import Regularizer
from ncfista_cli.prox.capped_simplex import CappedSimplex
from ncfista_cli.prox.groups import GroupL1
from ncfista_cli.prox.norms import L2Norm, LinfNorm, SortedL1
from ncfista_cli.prox.nuclear import NuclearBall, NuclearNorm
from ncfista_cli.prox.product import Product
from ncfista_cli.prox.semidefinite import Fantope, PSDCone, Spectraplex
from ncfista_cli.prox.separable import L1, Box, ElasticNet, L1Box, NonNegative, Separable, Zero
from ncfista_cli.prox.simplex import Simplex
from ncfista_cli.prox.total_variation import TotalVariation

__all__ = [
    "L1",
    "AffineSet",
    "Box",
    "CappedSimplex",
    "ElasticNet",
    "Fantope",
    "GroupL1",
    "HalfSpace",
    "L1Ball",
    "L1Box",
    "L2Ball",
    "L2Norm",
    "LinfNorm",
    "NonNegative",
    "NuclearBall",
    "NuclearNorm",
    "PSDCone",
    "Product",
    "Regularizer",
    "SecondOrderCone",
    "Separable",
    "Simplex",
    "SortedL1",
    "Spectraplex",
    "TotalVariation",
    "Zero",
]
