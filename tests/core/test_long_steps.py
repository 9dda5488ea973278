"""A long prox gives way to a request to stop, and the run goes on from there as if unbroken."""

import time

import numpy as np

from ncfista_cli.core.driver import Driver
from ncfista_cli.core.status import Halt, Status
from ncfista_cli.runs.stages import make_driver
from tests.cases import completion


def test_a_stop_within_a_prox_leaves_the_state_whole(tmp_path, monkeypatch):
    monkeypatch.setattr("ncfista_cli.core.clock._LONG_STEP", 0.0)
    case = completion(np.random.default_rng(0), (450, 420), 0.05, 40.0)
    instance = case.load(tmp_path, method="ra", max_iter=2)
    whole, driver = make_driver(instance).run(), make_driver(instance)

    def stop():
        raise Halt(Status.INTERRUPTED, "asked")

    driver.stop = stop
    cut = driver.run()
    assert (cut.status, cut.iterations) == ("interrupted", 0)
    factory = instance.method_factory()
    resumed = Driver(instance.problem, instance.settings, factory, driver.progress, time.perf_counter()).run()
    assert resumed.history["objective"] == whole.history["objective"]
