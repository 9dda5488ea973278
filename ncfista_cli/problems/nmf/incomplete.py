"""NMF of a matrix with missing entries, which are left out of the fit."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from ncfista_cli.arrays import Array, Matrix, column_squares, densified, is_sparse, is_spread, norm
from ncfista_cli.core.vectors import Dense
from ncfista_cli.linalg.nnls import nonnegative_minimisers
from ncfista_cli.linalg.parallel import rows_times
from ncfista_cli.linalg.pattern import Pattern
from ncfista_cli.linalg.spread import ByRow, by_piece, changed, mapped, remembered, totals
from ncfista_cli.problems.nmf.nndsvd import nndsvd
from ncfista_cli.problems.nmf.penalty import Penalty
from ncfista_cli.problems.nmf.problem import Nmf

_GRAM_ENTRIES_AT_ONCE = 1 << 20
# With a smaller share missing, a sum over all entries less that over the missing ones is the quicker.
_FEW_MISSING = 0.03
# A line with fewer entries than components has many best fits. A ridge this weak picks the nearest.
_RIDGE = 1e-10

# update(grams, image, factor) gives the new factor for some lines of X. `grams` is rank × rank × lines.
Update = Callable[..., Array]


def _missing_count(X: Matrix) -> int:
    return int(np.count_nonzero(np.isnan(X.data if is_sparse(X) else X)))


class _Missing:
    """The missing entries of some rows of X. Side 0 is Vᵀ, whose lines are the rows, and side 1 is W."""

    def __init__(self, X: Matrix) -> None:
        if is_sparse(X):
            stored, self.X = X.tocoo(), X.copy()
            missing = np.isnan(stored.data)
            self.X.data[missing] = 0.0
            order = np.lexsort((stored.col[missing], stored.row[missing]))
            listed, self._lists_missing = (stored.row[missing][order], stored.col[missing][order]), True
        else:
            self._known = known = ~np.isnan(X)
            self.X = np.where(known, X, 0.0)
            self._lists_missing = known.size - int(np.count_nonzero(known)) < _FEW_MISSING * known.size
            listed = (known != self._lists_missing).nonzero()
        self._pattern = Pattern(listed[0], listed[1], X.shape)

    @cached_property
    def _listed(self) -> tuple[Matrix, Matrix]:
        """For each side, ones at the missing or else at the known entries, with a row for each line."""
        ones = self._pattern.ones
        return ones, ones.T.tocsr() if is_sparse(ones) else ones.T

    def sums(self, side: int, rows: Array) -> Array:
        sums = rows_times(rows, self._listed[side].T)
        if not self._lists_missing:
            return sums
        wholes = rows.sum(axis=1, keepdims=True)
        rest = wholes - sums
        return np.where(rest > 1e-13 * wholes, rest, 0.0)

    def row_sums(self, rows: Array) -> ByRow:
        return ByRow(self.sums(0, rows), axis=1)

    def pair_sums(self, side: int, other: Array) -> Array:
        first, second = np.triu_indices(len(other))
        return self.sums(side, other[first] * other[second])

    def updated_rows(self, update: Update, W: Array, *arrays: Array) -> ByRow:
        return ByRow(_updated(update, self.pair_sums(0, W), arrays), axis=1)

    def squares(self, Vt: Array, W: Array) -> float:
        """The sum of squares of a dense matrix's misfit, or of VW at the missing entries of a sparse one."""
        return norm(self._pattern.sample(Vt.T, W.T) if is_sparse(self.X) else self._misfit(Vt, W)) ** 2

    def slopes(self, Vt: Array, W: Array) -> tuple[ByRow, Array]:
        """The gradients of half the `squares`, in Vᵀ and in W."""
        pattern = self._pattern
        errors = pattern.matrix(pattern.sample(Vt.T, W.T)) if is_sparse(self.X) else self._misfit(Vt, W)
        return ByRow(rows_times(W, errors.T), axis=1), rows_times(Vt, errors)

    def column_maxima(self, Vt: Array, W: Array) -> Array:
        """Two rows: of the known entries of each column, and of the values of VW at its missing ones."""
        if not self._lists_missing:
            return np.array([self.X.max(axis=0), np.where(self._known, 0.0, Vt.T @ W).max(axis=0)])
        fills = self._pattern.matrix(self._pattern.sample(Vt.T, W.T))
        return np.array([densified(matrix.max(axis=0)).ravel() for matrix in (self.X, fills)])

    def _misfit(self, Vt: Array, W: Array) -> Array:
        misfit: Array = Vt.T @ W
        misfit -= self.X
        misfit *= self._known
        return misfit


def _updated(update: Update, pair_sums: Array, arrays: Sequence[Array]) -> Array:
    factor, rank = np.empty_like(arrays[0]), len(arrays[0])
    upper, places = np.triu_indices(rank), np.zeros((rank, rank), dtype=np.intp)
    places[upper] = places.T[upper] = np.arange(len(pair_sums))
    height = max(64, _GRAM_ENTRIES_AT_ONCE // rank**2)
    for band in (slice(top, top + height) for top in range(0, factor.shape[1], height)):
        factor[:, band] = update(pair_sums[:, band][places], *(array[:, band] for array in arrays))
    return factor


def _penalised(update: Update, terms: Penalty, grams: Array, image: Array, previous: Array) -> Array:
    diagonal = np.arange(len(grams))
    grams[diagonal, diagonal] += terms.ridge
    if terms.l1:
        # Where a line sees nothing of a component, only the penalty acts.
        previous = previous * (grams[diagonal, diagonal] > 0.0)
    return update(grams, image - terms.l1, previous)


def _best(grams: Array, image: Array, previous: Array) -> Array:
    diagonal = np.arange(len(grams))
    lengths = np.sqrt(grams[diagonal, diagonal])
    scale = np.divide(1.0, lengths, out=np.zeros_like(lengths), where=lengths > 0.0)
    grams *= scale * scale[:, None]
    grams[diagonal, diagonal] = 1.0 + _RIDGE
    sides = scale * image + _RIDGE * lengths * previous
    best: Array = scale * nonnegative_minimisers(grams.T, sides.T, previous.T > 0.0).T
    return best


def _zero_filled(_: Matrix, missing: _Missing) -> Matrix:
    return missing.X


def _filled(X: Array, rows: Array, columns: Array) -> Array:
    return np.where(np.isnan(X), np.outer(rows, columns), X)


class IncompleteNmf(Nmf):
    """`X` holds 0 at each missing entry."""

    def __init__(self, X: Matrix, rank: int, terms: Penalty) -> None:
        self._given, self._missing = X, remembered(mapped(_Missing, X))
        self.missing_count: int = totals(_missing_count, X)
        super().__init__(changed(_zero_filled, X, self._missing), rank, terms)

    def known_sums(self, side: int, rows: Array) -> Array:
        """For each line, the sum of each of these nonnegative rows over the entries that the line knows."""
        if side == 0:
            sums: Array = totals(_Missing.row_sums, self._missing, rows)
        else:
            sums = totals(_Missing.sums, self._missing, 1, ByRow(rows, axis=1))
        return sums

    def updated(self, side: int, update: Update, other: Array, *arrays: Array) -> Array:
        """This side's factor. Each line sees a Gram matrix of `other` over the entries that it knows."""
        update = partial(_penalised, update, self.terms)
        if side == 1:
            return _updated(
                update, totals(_Missing.pair_sums, self._missing, 1, ByRow(other, axis=1)), arrays
            )
        by_row = (ByRow(array, axis=1) for array in arrays)
        factor: Array = totals(_Missing.updated_rows, self._missing, update, other, *by_row)
        return factor

    def best_factor(self, side: int, other: Array, image: Array, previous: Array) -> Array:
        return self.updated(side, _best, other, image, previous)

    def value(self, z: Dense) -> float:
        Vt, W = self.factors(z.z)
        half: float = 0.5 * totals(_Missing.squares, self._missing, ByRow(Vt, axis=1), W)
        return max(super().value(z) - half, 0.0) if is_sparse(self.X) else half

    def gradient(self, z: Dense) -> Dense:
        Vt, W = self.factors(z.z)
        slopes = self.joined(*totals(_Missing.slopes, self._missing, ByRow(Vt, axis=1), W))
        return Dense(super().gradient(z).z - slopes if is_sparse(self.X) else slopes)

    def component_lengths(self, side: int, other: Array) -> Array:
        return np.sqrt(self.known_sums(side, other**2))

    def known_counts(self, side: int) -> Array:
        counts: Array = self.known_sums(side, np.ones((1, self.X.shape[1 - side])))[0]
        return counts

    def column_maxima(self, Vt: Array, W: Array) -> Array:
        maxima: Array = np.max(by_piece(_Missing.column_maxima, self._missing, ByRow(Vt, axis=1), W), axis=0)
        return maxima

    def start(self, paper: bool, rng: np.random.Generator) -> Dense:
        if paper or is_sparse(self.X):
            return super().start(paper, rng)
        # A missing entry begins at the value of a rank-one fit, which suits columns in any units.
        columns = np.sqrt(column_squares(self.X) / np.maximum(self.known_counts(1), 1.0))
        reach = self.known_sums(0, columns[None] ** 2)[0]
        rows = np.divide(self.X @ columns, reach, out=np.zeros_like(reach), where=reach > 0.0)
        filled = remembered(changed(_filled, self._given, ByRow(rows), columns))
        return Dense(self.joined(*nndsvd(filled, self.rank, rng)))

    def sizes(self) -> dict[str, int]:
        return super().sizes() | {"missing": self.missing_count}

    def workspace_bytes(self) -> int:
        if is_spread(self.X):
            return super().workspace_bytes() + int(8 * self.rank**2 * self.X.shape[1])
        return super().workspace_bytes() + int(32 * self.X.size + 8 * self.rank**2 * max(self.X.shape))


def factorisation(X: Matrix, rank: int, terms: Penalty) -> Nmf:
    """The problem for a matrix in which NaN marks a missing value."""
    return (IncompleteNmf if totals(_missing_count, X) else Nmf)(X, rank, terms)
