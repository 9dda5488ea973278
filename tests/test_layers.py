"""Imports point inward."""

import ast

import pytest

from tests.support import ROOT

PACKAGE = ROOT / "ncfista_cli"
# Innermost first. A part imports only from itself and from those before it.
LAYERS = (
    *("errors", "arrays", "linalg", "prox", "core", "methods", "specs", "problems", "plugins"),
    *("io", "runs", "api", "sweeps", "results", "display", "commands", "__main__"),
)
USERS_OF_LIBRARIES = {
    "typer": {"commands"},
    "rich": {"display", "commands"},
    "matplotlib": {"display"},
    "h5py": {"io"},
    "yaml": {"io"},
    "pydantic": {"specs", "problems", "io", "sweeps"},
    "distributed": {"sweeps"},
}


def imported(node):
    """The modules that are imported when the code runs, as opposed to those that only annotate it."""
    if isinstance(node, ast.Import):
        yield from (alias.name for alias in node.names)
    elif isinstance(node, ast.ImportFrom):
        yield from (f"{node.module}.{alias.name}" for alias in node.names)
    elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from imported(child)


def test_every_part_has_its_place():
    parts = {path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")}
    assert parts == {*LAYERS, "__init__"}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_inward(layer):
    outer = LAYERS[LAYERS.index(layer) + 1 :]
    forbidden = (
        *(f"ncfista_cli.{name}." for name in outer),
        *(f"{library}." for library, users in USERS_OF_LIBRARIES.items() if layer not in users),
    )
    assert [
        (path.name, module)
        for path in [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.py")]
        for module in imported(ast.parse(path.read_text(encoding="utf-8")))
        if f"{module}.".startswith(forbidden)
    ] == []
