"""A quadratic plus the group lasso penalty, by the two kinds of step that an entrywise penalty gets."""

import numpy as np

from ncfista_cli.arrays import Array, Indices
from ncfista_cli.linalg.hessian import INVERSE_JITTER, Hessian
from ncfista_cli.prox.groupwise import Groupwise
from ncfista_cli.strategies.entrywise_newton import Subproblem, pivoted

_SEARCH_LENGTHS = (1.0, 0.5, 0.2, 0.05)


class _WithPenalty(Hessian):
    """A Hessian plus that of the penalty, which curves across each group's direction and not along it."""

    def __init__(self, hessian: Hessian, penalty: Groupwise, z: Array) -> None:
        sizes = penalty.sizes(z)
        self.hessian, self.penalty, self.signs = hessian, penalty, penalty.signs(z)
        self.curvatures = penalty.weight / np.where(sizes > 0.0, sizes, np.inf)
        self.diagonal = hessian.diagonal + self.curvatures * np.maximum(1.0 - self.signs**2, 0.0)

    def times(self, d: Array) -> Array:
        return self.hessian.times(d) + self.curvatures * (
            d - self.signs * self.penalty.totals(self.signs * d)
        )

    def newton(self, face: Indices, descent: Array, concavities: Array | None, accuracy: float) -> Array:
        if (block := self.hessian.block(face)) is None:
            return super().newton(face, descent, None, accuracy)
        return np.linalg.solve(self.added_to(block, face), descent)

    def added_to(self, block: Array, face: Indices) -> Array:
        """The penalty's part on the face, plus `block`."""
        labels, signs, curvatures = self.penalty.labels[face], self.signs[face], self.curvatures[face]
        total: Array = np.multiply.outer(-curvatures * signs, signs)
        total *= labels[:, None] == labels
        total.flat[:: len(face) + 1] += curvatures
        total += block
        return total


class GroupSubproblem(Subproblem):
    penalty: Groupwise

    def _newton_is_blocked(self, target: float) -> bool:
        """The penalty is no quadratic, so any full step may be worth another."""
        face = self.penalty.free(self.z)
        if not len(face):
            return False
        total_hessian = _WithPenalty(self.hessian, self.penalty, self.z)
        descent = -(self.gradient + self.penalty.weight * total_hessian.signs)[face]
        self.products += self.hessian.newton_price(len(face))
        direction = np.zeros_like(self.z)
        direction[face] = total_hessian.newton(face, descent, None, 0.5 * target)
        is_crossing = (self.penalty.totals(self.z * (self.z + direction)) < 0.0) & (self.penalty.weight > 0.0)
        if is_crossing.any() and self._drops_groups(face, total_hessian, descent):
            return self.residual() > target
        for length in _SEARCH_LENGTHS:
            if self.moves_to(face, self.penalty.short_of_kinks(self.z, self.z + length * direction)[face]):
                return length == 1.0 and self.residual() > target
        return False

    def _drops_groups(self, face: Indices, total_hessian: _WithPenalty, descent: Array) -> bool:
        """Pivot on the groups' lengths, which must not fall below zero. Whether that gave a better point.

        With more groups than samples the Newton step is all but infinite, and no share of it helps.
        """
        if (block := self.hessian.block(face, INVERSE_JITTER)) is None:
            return False
        z, weight, price = self.z[face], self.penalty.weight[face], self.hessian.newton_price(len(face))
        held = np.flatnonzero(weight > 0.0)
        groups = np.unique(self.penalty.labels[face[held]], return_inverse=True)[1]
        rays = np.zeros((len(face), groups.max() + 1))
        rays[held, groups] = total_hessian.signs[face[held]]
        radial = rays.T @ np.linalg.solve(
            total_hessian.added_to(block, face), np.column_stack([descent, rays])
        )
        sizes, right_side = z @ rays, block @ z - self.gradient[face]
        wanted = pivoted(radial[:, 1:], radial[:, 0], sizes, 0.0 * sizes, np.full_like(sizes, np.inf))
        self.products += 2.0 * price
        for length in _SEARCH_LENGTHS:
            # The ridge that touches the penalty at these lengths gives each group its direction.
            lengths, values = np.ones(len(face)), np.zeros(len(face))
            lengths[held] = (sizes + length * (wanted - sizes))[groups]
            kept = np.flatnonzero(lengths > 0.0)
            system = block[kept].take(kept, axis=1)
            system.flat[:: len(kept) + 1] += weight[kept] / lengths[kept]
            values[kept] = np.linalg.solve(system, right_side[kept])
            self.products += price
            if self.moves_to(face, values):
                return True
        return False
