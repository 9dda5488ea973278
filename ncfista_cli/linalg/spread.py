"""Data whose rows lie in pieces on other machines, and functions that work alike on those and on local data.

Nothing spread is held here. A handle has a recipe, from which a worker can make any piece at any time, so
the loss of a worker loses nothing. A function given to `totals`, `by_piece` or `mapped` must be pure, must
accept a piece without rows, and must be importable, since it travels by name.
"""

import enum
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from ncfista_cli.arrays import Indices, is_spread

T = TypeVar("T")

_keys = itertools.count()


class ByRow(NamedTuple):
    """An argument of which each piece gets its own rows, or a result whose rows the pieces give in turn."""

    array: Any
    axis: int = 0


class ByPiece(NamedTuple):
    """An argument with a value for each piece."""

    values: Sequence[Any]


class Keep(enum.Enum):
    NEVER = enum.auto()
    IF_ROOM = enum.auto()
    # It takes the place of whatever it was made from.
    ALWAYS = enum.auto()
    # The same for a reader. Its function gets a list for its first argument, and yields a piece for each.
    READ = enum.auto()


class Workers(ABC):
    @abstractmethod
    def piece_count(self, n_bytes: float, width: int) -> int:
        """Into how many pieces to cut data of this size, with so many columns."""

    @abstractmethod
    def record(self) -> dict[str, Any]:
        """Their number and their traffic so far, for the run log."""

    @abstractmethod
    def total(self, recipe: "Recipe") -> Any:
        """The sum, by `added`, of `tagged` over all the pieces."""


@dataclass(eq=False)
class Division:
    """One data set's pieces. All that is made from a piece lives on the worker that holds it."""

    workers: Workers
    count: int
    # What the workers must hold, and how a message names it.
    n_bytes: float
    name: str
    key: int = field(default_factory=lambda: next(_keys))


@dataclass(eq=False)
class Recipe:
    division: Division
    function: Callable[..., Any]
    # Each is a Recipe, a ByPiece, or the same for all pieces.
    arguments: tuple[Any, ...]
    keep: Keep = Keep.NEVER
    key: int = field(default_factory=lambda: next(_keys))


@dataclass(eq=False)
class Spread:
    """Piece k stands for the rows from edges[k] to edges[k + 1]."""

    recipe: Recipe
    edges: Indices

    is_spread = True
    # numpy then leaves an operator to us, and refuses its functions.
    __array_ufunc__ = None

    @classmethod
    def read(
        cls, division: Division, reader: Callable[..., Iterable[Any]], parts: Sequence[Any], *arguments: Any
    ) -> "Spread":
        """Its edges count pieces, until the caller knows better."""
        recipe = Recipe(division, reader, (ByPiece(parts), *arguments), Keep.READ)
        return Spread(recipe, np.arange(division.count + 1))

    def __array__(self, *_: object, **__: object) -> Any:
        raise TypeError("spread data cannot become an array")

    def __len__(self) -> int:
        return int(self.edges[-1])

    def cut(self, array: Any, axis: int = 0) -> ByPiece:
        bands = itertools.starmap(slice, itertools.pairwise(self.edges.tolist()))
        if array is None:
            return ByPiece([None for _ in bands])
        return ByPiece([array[:, band] if axis else array[band] for band in bands])

    def narrowed(self, rows: Indices) -> tuple[ByPiece, Indices]:
        """Each piece's share of these rising rows, counted from its first, and the edges that they leave."""
        edges = np.searchsorted(rows, self.edges)
        parts = zip(np.split(rows, edges[1:-1]), self.edges, strict=False)
        return ByPiece([part - first for part, first in parts]), edges

    def keeping(self, keep: Keep) -> Self:
        if self.recipe.keep in (keep, Keep.ALWAYS, Keep.READ):
            return self
        return replace(self, recipe=replace(self.recipe, keep=keep, key=next(_keys)))


def _first_spread(arguments: Sequence[Any]) -> Spread | None:
    return next((argument for argument in arguments if isinstance(argument, Spread)), None)


def recipe_of(function: Callable[..., Any], *arguments: Any) -> Recipe:
    """The first spread argument says which rows a piece has."""
    first = _first_spread(arguments)
    assert first is not None

    def sent(argument: Any) -> Any:
        if isinstance(argument, Spread):
            return argument.recipe
        return first.cut(*argument) if isinstance(argument, ByRow) else argument

    return Recipe(first.recipe.division, function, tuple(map(sent, arguments)))


def _whole(value: Any) -> Any:
    return value.array if isinstance(value, ByRow) else value


def totals(function: Callable[..., Any], *arguments: Any) -> Any:
    """The sum of `function` over the pieces; of a tuple, item by item. Local data are one piece."""
    if _first_spread(arguments) is None:
        result = function(*map(_whole, arguments))
        return tuple(map(_whole, result)) if type(result) is tuple else _whole(result)
    recipe = recipe_of(function, *arguments)
    return _joined(recipe.division.workers.total(recipe))


def by_piece(function: Callable[..., T], *arguments: Any) -> list[T]:
    if _first_spread(arguments) is None:
        return [function(*map(_whole, arguments))]
    recipe = recipe_of(partial(_alone, function), *arguments)
    return [result for [result] in recipe.division.workers.total(recipe).in_order()]


def mapped(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function` of each piece, left where it is."""
    if (first := _first_spread(arguments)) is None:
        return function(*map(_whole, arguments))
    return Spread(recipe_of(function, *arguments), first.edges)


def changed(function: Callable[..., Any], *arguments: Any) -> Any:
    """The same, for a function whose result has the kind and the shape of its first spread argument."""
    if (first := _first_spread(arguments)) is None:
        return function(*map(_whole, arguments))
    return replace(first, recipe=recipe_of(function, *arguments))


def first_rows(data: Any) -> Any:
    """As an argument: the number of each piece's first row."""
    return ByPiece(data.edges.tolist()) if isinstance(data, Spread) else 0


def remembered(data: Any) -> Any:
    """Workers make anything derived again at each use, unless it has been through here or `kept`."""
    return data.keeping(Keep.IF_ROOM) if is_spread(data) else data


def kept(data: Any) -> Any:
    """What it was made from is then dropped, and must be read again if it is needed."""
    return data.keeping(Keep.ALWAYS) if is_spread(data) else data


def held_beside(data: Any, by_row: Any) -> Any:
    """A vector for several calls with `data`, which then travels only once."""
    if not isinstance(data, Spread):
        return by_row
    return Spread(Recipe(data.recipe.division, np.asarray, (data.cut(by_row),)), data.edges)


def _alone(function: Callable[..., Any], *arguments: Any) -> ByRow:
    return ByRow([function(*arguments)])


@dataclass
class _Rows:
    """The rows of a result so far, by piece."""

    parts: dict[int, Any]
    axis: int

    def __add__(self, other: "_Rows") -> "_Rows":
        return _Rows(self.parts | other.parts, self.axis)

    def in_order(self) -> list[Any]:
        return [self.parts[piece] for piece in sorted(self.parts)]


def tagged(result: Any, piece: int) -> Any:
    """A piece's result, in a form that can be added in any order."""
    if type(result) is tuple:
        return tuple(tagged(item, piece) for item in result)
    return _Rows({piece: result.array}, result.axis) if isinstance(result, ByRow) else result


def added(first: Any, second: Any) -> Any:
    return tuple(map(added, first, second)) if type(first) is tuple else first + second


def _joined(total: Any) -> Any:
    if type(total) is tuple:
        return tuple(map(_joined, total))
    return np.concatenate(total.in_order(), total.axis) if isinstance(total, _Rows) else total
