import sys

import pytest

from ncfista_cli.problems import PROBLEMS
from ncfista_cli.specs.regularizers import REGULARIZERS


@pytest.fixture(autouse=True)
def _forget_plugins(monkeypatch):
    """The commands run in this process, where a plugin would outlive its test."""
    for registry in (PROBLEMS, REGULARIZERS):
        monkeypatch.setattr(registry, "_added", {})
    yield
    for name in [name for name in sys.modules if name.startswith("ncfista_plugin_")]:
        del sys.modules[name]


def pytest_addoption(parser):
    parser.addoption("--models", type=int, default=39, help="how many random models are compared with cvxpy")


def pytest_generate_tests(metafunc):
    if "model_seed" in metafunc.fixturenames:
        metafunc.parametrize("model_seed", range(metafunc.config.getoption("models")))
