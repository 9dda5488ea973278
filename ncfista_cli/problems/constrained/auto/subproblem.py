"""The quadratic program for one step d from a point z, with the linear parts of h as further rows.

A row may be elastic: it may then be broken, at a price for each unit. An l1 penalty is such a row,
zᵢ + dᵢ = 0, whose price is the weight.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ncfista_cli.arrays import (
    Array,
    Matrix,
    column_squares,
    densified,
    inverse_or_one,
    is_sparse,
    rescaled,
    stacked,
)
from ncfista_cli.linalg.semidefinite import is_semidefinite
from ncfista_cli.problems.constrained.auto import interior
from ncfista_cli.problems.constrained.problem import Constrained
from ncfista_cli.problems.constrained.rows import typical
from ncfista_cli.prox.polyhedral import Polyhedron

# Up to this many variables, dense matrices are quicker than sparse ones.
LARGEST_DENSE = 200


class Model(NamedTuple):
    """gᵀd + ½ xᵀHx + Σ l1ᵢ|zᵢ + dᵢ|, where x is d followed by Ud. H must be positive on its diagonal."""

    g: Array
    H: Matrix
    U: Array
    l1: Array


class Solved(NamedTuple):
    # z + d, exactly on its bounds and zeros.
    target: Array
    # Of the polyhedron's rows.
    multipliers: Array
    # 1, −1 or 0 for each limit of the program. With the multipliers, it is the guess for the next one.
    sides: Array


def _padded(matrix: Matrix, rows: int, columns: int) -> Matrix:
    if not is_sparse(matrix):
        padded = np.zeros((rows, columns))
        padded[: len(matrix), : matrix.shape[1]] = matrix
        return padded
    padded = sparse.csr_array(matrix, copy=True)
    padded.resize((rows, columns))
    return padded


def _program(model: Model, z: Array, region: Polyhedron, prices: Array) -> tuple[Matrix, Array, Polyhedron]:
    """Its variables are d, Ud, and then by how much each elastic row lies above and below its limits."""
    form = sparse.csr_array if is_sparse(model.H) else densified
    kinks, count, extra = np.flatnonzero(model.l1), len(region.lower), len(model.U)
    at_kinks = (
        sparse.csr_array((np.ones(len(kinks)), (np.arange(len(kinks)), kinks)), shape=(len(kinks), len(z)))
        if len(kinks)
        else model.U[:0]
    )
    A = stacked([form(part) for part in (region.A, at_kinks, model.U)])
    values = np.concatenate([region.A @ z, z[kinks], np.zeros(extra)])
    lower, upper = (
        np.append(limits, np.zeros(len(kinks) + extra)) - values for limits in (region.lower, region.upper)
    )
    prices = np.append(prices, model.l1[kinks])
    elastic = np.flatnonzero(prices < math.inf)
    rows = np.concatenate([count + len(kinks) + np.arange(extra), elastic, elastic])
    if len(rows):
        signs = np.repeat([-1.0, -1.0, 1.0], [extra, len(elastic), len(elastic)])
        added = sparse.csr_array((signs, (np.arange(len(rows)), rows)), shape=(len(rows), len(lower)))
        A = stacked([A.T, form(added)]).T
    least = np.concatenate([region.least - z, np.full(extra, -math.inf), np.zeros(2 * len(elastic))])
    most = np.append(region.most - z, np.full(len(rows), math.inf))
    c = np.concatenate([model.g, np.zeros(extra), prices[elastic], prices[elastic]])
    return _padded(model.H, len(c), len(c)), c, Polyhedron(A, lower, upper, least, most)


def solve(
    model: Model, z: Array, region: Polyhedron, prices: Array | None = None, guess: Solved | None = None
) -> Solved | None:
    """The least of the model for z + d in the region. A row with a finite price is elastic."""
    count, size = len(region.lower), len(z)
    H, c, program = _program(model, z, region, np.full(count, math.inf) if prices is None else prices)
    # The Hessian gets a unit diagonal and each row the length 1, which leaves one length to choose.
    columns = inverse_or_one(np.sqrt(H.diagonal()))
    has_curvature = np.arange(len(c)) < model.H.shape[0]
    rows = inverse_or_one(
        np.sqrt(column_squares(rescaled(program.A, np.ones(len(program.lower)), columns * has_curvature).T))
    )
    columns = np.where(has_curvature, columns, inverse_or_one(abs(program.A).T @ rows))
    slope, reach = (
        np.abs((np.abs(model.g) + model.l1) * columns[:size]).max(),
        np.abs(z / columns[:size]).max(),
    )
    outside = (np.maximum(program.lower, -program.upper) * rows).max(initial=0.0)
    room = max(reach, typical(program.lower * rows, program.upper * rows)) or slope
    length = max(min(slope, room), outside, 1e-5 * reach) or 1.0
    rows, columns, weight = rows / length, columns * length, 1.0 / (length * max(slope, length))
    scaled = rescaled(H, weight * columns, columns), weight * columns * c, program.scaled(rows, columns)
    y = (
        np.zeros(len(rows))
        if guess is None
        else np.pad(guess.multipliers, (0, len(rows) - count)) * weight / rows
    )
    is_alike = guess is not None and len(guess.sides) == len(rows) + len(c)
    found = interior.solution(*scaled, (y, guess.sides) if guess is not None and is_alike else None)
    if found is None:
        return None
    x, y, sides = found
    at_bound = sides[len(rows) :][:size]
    target = np.where(
        at_bound == 0, z + (x * columns)[:size], np.where(at_bound > 0, region.most, region.least)
    )
    if model.l1.any():
        kinks = np.flatnonzero(model.l1)
        slacks = x[~has_curvature].reshape(2, -1)[:, -len(kinks) :]
        target[kinks[~slacks.any(axis=0)]] = 0.0
    return Solved(np.clip(target, region.least, region.most), (y * rows / weight)[:count], sides)


def refuse_if_rows_conflict(problem: Constrained, z: Array, y: Array) -> None:
    """Raise Halt if the quadratic rows, summed with the weights y, are too large wherever the rest hold."""
    y, z = np.where(problem.rows.is_linear, 0.0, y), z.ravel()
    if not y.any() or (H := problem.rows.hessian(y)) is None or not is_semidefinite(H):
        return
    largest = H.diagonal().max()
    H = H + sparse.diags_array(1e-12 * np.where(H.diagonal() > 0.0, H.diagonal(), largest))
    # The second solve removes the rounding of the first.
    for _ in range(2):
        model = Model(problem.rows.at(z).transposed @ y, H, np.zeros((0, len(z))), np.zeros(len(z)))
        if (found := solve(model, z, problem.polyhedron)) is None:
            return
        z, proof = found.target, found.multipliers.copy()
    proof[: len(y)] += y
    problem.refuse_if_proved(proof, z)
