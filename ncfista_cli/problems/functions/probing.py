"""What can be learnt about a user's f from gradients near a point. Every probe stays in dom h.

The relative residual needs the diagonal of the Hessian and the noise of the gradient, and a user gives
neither. One random probe gives lower bounds on the diagonal, which nearly always suffice. If the point fails
with those, the entries at fault are probed alone, for better bounds and for their noise.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ncfista_cli.arrays import Array, inner, norm
from ncfista_cli.core.problem import Goal
from ncfista_cli.core.relative import Imbalance, Terms, smooth_terms

# So short a relative move is linear even where z is far from 0 beside the features of f.
_PROBE_LENGTH = 1e-8
_MOST_ROUNDS = 8
_MOST_RESCALINGS = 8
# A probe should change the gradient by this many residuals, so that it stands out from any noise.
_RESPONSE = 100.0
# The most noise that passes for rounding, relative to the terms: two digits short of single precision.
_WORST_NOISE = 1e-5


@dataclass(frozen=True)
class Neighbourhood:
    z: Array
    gradient: Array
    # The nearest point of dom h; and f and ∇f, which are NaN where the user's code fails.
    nearest: Callable[[Array], Array]
    value_at: Callable[[Array], float]
    gradient_at: Callable[[Array], Array]

    def probe(self, direction: Array) -> tuple[Array, Array]:
        """The move that dom h allows, and the change of the gradient over it."""
        point = self.nearest(self.z + direction)
        change = self.gradient_at(point) - self.gradient if (point != self.z).any() else point - self.z
        return point - self.z, change

    def scatter(self) -> Array:
        """Factors of about ±1, the same on every call, which no structure of f is likely to cancel."""
        rng = np.random.default_rng(0)
        return np.copysign(rng.uniform(0.5, 1.5, self.z.shape), rng.uniform(-1.0, 1.0, self.z.shape))


def _roots(move: Array, change: Array) -> Array:
    """Lower bounds on √Hᵢᵢ from one product with H, by the Cauchy-Schwarz inequality."""
    energy = inner(np.abs(move), np.abs(change))
    return np.abs(change) / math.sqrt(energy) if 0.0 < energy < math.inf else np.zeros_like(change)


def probed_terms(
    near: Neighbourhood, objective: float, imbalance: Imbalance, goal: Goal, tol: float
) -> Terms:
    """One probe gives most of the sizes. More are made only for the entries that miss the goal.

    `tol` is the default tolerance, at which an entry as small as its noise should pass.
    """
    z, residual = near.z, norm(imbalance.entries)
    move, change = near.probe(_PROBE_LENGTH * near.scatter() * z)
    change = np.where(np.isfinite(change), change, 0.0)
    roots, reach = _roots(move, change), np.abs(change) / _PROBE_LENGTH
    energy, noise = inner(np.abs(move), reach) / _PROBE_LENGTH, np.zeros_like(z)

    def terms() -> Terms:
        sizes, rounding = smooth_terms(roots, reach, objective, energy)
        return Terms(sizes + noise / tol, rounding + norm(noise))

    # How many entries have missed the goal in each round. Probing ends once two rounds bring no fewer.
    missed = [z.size + 1] * 2
    for count in range(_MOST_ROUNDS):
        ratios = imbalance.ratios((known := terms()).sizes)
        if norm(ratios) > goal.relative_residual * math.sqrt(z.size):
            is_failing = ratios > goal.relative_residual
        elif residual > max(goal.residual, known.noise):
            is_failing = np.abs(imbalance.entries) > noise
        else:
            break
        missed.append(int(np.count_nonzero(is_failing)))
        if not 0 < missed[-1] < missed[-3]:
            break
        # Sizes of z suit columns in any units, and the residual suits the entries that are near zero.
        direction = is_failing * (-imbalance.entries if count % 2 else near.scatter() * z)
        length = _PROBE_LENGTH * norm(z) or 1e-3 * abs(objective) / residual or 1.0
        negligible = _PROBE_LENGTH**2 * (abs(objective) + energy)
        if found := _sized_probe(near, direction, length, is_failing * imbalance.entries, negligible):
            seen = _roots(*found)
            gross = seen * math.sqrt(
                (abs(objective) + inner(seen * z, seen * z)) / np.count_nonzero(is_failing)
            )
            roots = np.maximum(roots, seen)
            noise = np.maximum(noise, np.minimum(10.0 * _noise(near, *found), _WORST_NOISE * gross))
    return terms()


def _sized_probe(
    near: Neighbourhood, direction: Array, length: float, residual: Array, negligible: float
) -> tuple[Array, Array] | None:
    """A probe that changes the gradient by far more than the residual, in the entries where there is one.

    It must not be so long that the curvature of f changes, unless its effect on φ is still negligible.
    """
    if not direction.any():
        return None
    direction, wanted = direction / np.abs(direction).max(), _RESPONSE * np.abs(residual).max()
    low, high = 0.0, math.inf
    for _ in range(_MOST_RESCALINGS):
        move, change = near.probe(length * direction)
        response = float(np.abs(change[residual != 0.0]).max() / wanted)
        if response >= 0.3 and (response <= 10.0 or abs(inner(move, change)) <= negligible):
            return move, change
        low, high = (length, high) if response < 1.0 else (low, length)
        if 0.0 < response < math.inf:
            length *= max(1.0 / response, 1e-3)
        else:
            length *= 1e4 if response == 0.0 else 1e-4
        if not low < length < high:
            length = math.sqrt(low * high)
    return None


def _noise(near: Neighbourhood, move: Array, change: Array) -> Array:
    """The scatter of the gradient about a straight line, unless it grows with the move, unlike noise."""
    middle, close = (near.probe(share * move)[1] for share in (0.3, 0.03))
    wide, narrow = middle - 0.3 * change, close - 0.1 * middle
    if not (norm(wide) <= 5.0 * norm(narrow) and norm(narrow) <= 0.05 * norm(change)):
        return np.zeros_like(move)
    # One sample says little about an entry, so each also gets its share of the whole.
    noise: Array = np.maximum(np.abs(narrow), np.abs(change) * (norm(narrow) / (norm(change) or 1.0)))
    return noise
