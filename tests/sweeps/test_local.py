"""Sweeps on this machine's cores: results, repeats, failures, signals and shards."""

import os
import pty
import signal

import h5py
import numpy as np
import pytest

from ncfista_cli.runs.threads import job_cpus
from ncfista_cli.store.checkpoint import read_identity
from tests.support import ROOT, cli, read_arrays, read_log, sample, spawn, write_problem
from tests.sweeps.helpers import (
    assert_like_an_unbroken_run,
    run_in_progress,
    slow_sweep,
    summary,
    until,
    write_sweep,
)


def bowl(directory):
    """½ z² − 2z + |z| · weight, whose least value is −(2 − weight)²/2."""
    problem = {"type": "quadratic", "Q": [[1.0]], "c": np.array([-2.0]), "h": {"type": "l1", "weight": 1}}
    return write_problem(directory, problem).name


def objectives(out):
    return [float(row["objective"]) for row in summary(out)]


def test_repeating_a_sweep_solves_only_what_has_changed(tmp_path):
    out, problem = tmp_path / "out", bowl(tmp_path)

    def run(weights, *flags):
        file = write_sweep(tmp_path, problem, grid={"problem.h.weight": weights})
        code, text, err = cli("sweep", file, "-o", out, "-j", 1, *flags)
        assert code == 0, err
        return text, [read_log(out / row["run"])["run_id"] for row in summary(out)]

    _, first = run([1, 0.5])
    text, second = run([1, 0.5, 1.5], "--best", "objective:max")
    assert objectives(out) == pytest.approx([-0.5, -1.125, -0.125])
    assert second[:2] == first
    for row in summary(out):
        assert list(row)[-3:] == ["message", "relative_residual", "format_version"]
        assert float(row["relative_residual"]) == read_log(out / row["run"])["relative_residual"]
    assert [row["best"] for row in summary(out)] == ["", "", "1"]
    assert summary(out)[2]["run"] in text
    code, _, err = cli("sweep", tmp_path / "sweep.yaml", "-o", out, "--best", "objectve")
    assert (code, "did you mean 'objective'" in err, "worker" in err) == (2, True, False)
    with h5py.File(tmp_path / "data.h5", "a") as file:
        file["c"][0] = -3.0
    run([1, 0.5])
    assert objectives(out) == pytest.approx([-2.0, -3.125])


def test_best_mu_is_chosen_and_predicts(tmp_path):
    file = ROOT / "examples" / "sweeps" / "choose_mu.yaml"
    assert cli("sweep", file, "-o", tmp_path / "out", "-j", 2).code == 0
    rows = summary(tmp_path / "out")
    (best,) = (row for row in rows if row["best"])
    assert float(best["test_rmse"]) == min(float(row["test_rmse"]) for row in rows)
    alone = tmp_path / "alone"
    cli("solve", sample("matrix_completion"), "-o", alone, "--set", f"problem.mu={best['problem.mu']}")
    assert np.array_equal(read_arrays(alone)["s"], read_arrays(tmp_path / "out" / best["run"])["s"])
    assert cli("predict", tmp_path / "out", "--top", 2).out == cli("predict", alone, "--top", 2).out


def test_a_failed_run_spares_the_others_and_is_tried_again(tmp_path):
    file = write_sweep(tmp_path, bowl(tmp_path), grid={"problem.c": ["=c.npy", "/c"]})
    code, _, err = cli("sweep", file, "-o", tmp_path / "out", "-j", 1, "-q")
    failed, fine = summary(tmp_path / "out")
    assert (code, len(err.splitlines()), failed["status"], fine["status"]) == (2, 1, "failed", "converged")
    assert (failed["problem.c"], "no such file" in failed["message"]) == ("'=c.npy", True)
    np.save(tmp_path / "=c.npy", [-4.0])
    assert cli("sweep", file, "-o", tmp_path / "out", "-j", 1).code == 0
    assert objectives(tmp_path / "out") == pytest.approx([-4.5, -0.5])


def test_checkpoint_of_other_settings_is_kept_until_forced(tmp_path):
    command = ("sweep", slow_sweep(tmp_path, 1, 5), "-o", tmp_path / "out")
    assert cli(*command).code == 3
    (checkpoint,) = tmp_path.glob("out/*/checkpoint.h5")
    before = checkpoint.read_bytes()
    for change in ("solver.M=2e13", "solver.max_iter=2"):
        code, _, err = cli(*command, "--set", change)
        assert (code, "--force" in err, checkpoint.read_bytes()) == (2, True, before)
    assert cli(*command, "--set", "solver.max_iter=2", "--force").code == 3
    assert read_log(checkpoint.parent)["iterations"] == 2


def test_foreign_summary_is_not_overwritten(tmp_path):
    (tmp_path / "summary.csv").write_text("my,own\n")
    assert cli("sweep", slow_sweep(tmp_path, 1, 5), "-o", tmp_path).code == 2
    assert (tmp_path / "summary.csv").read_text() == "my,own\n"


def test_shards_at_once_leave_one_whole_summary(tmp_path):
    weights = [0.2, 0.4, 0.6, 0.8, 1.0]
    file = write_sweep(tmp_path, bowl(tmp_path), grid={"problem.h.weight": weights})
    shards = [spawn("sweep", file, "-o", tmp_path / "out", "-j", 1, "--shard", f"{k}/2") for k in range(2)]
    assert [shard.communicate(timeout=120)[1].count(": converged") for shard in shards] == [3, 2]
    assert objectives(tmp_path / "out") == pytest.approx([-((2 - weight) ** 2) / 2 for weight in weights])


def test_workers_divide_the_cores(tmp_path, monkeypatch):
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    problem = write_problem(tmp_path, {"type": "nmf", "X": np.ones((400, 400)), "rank": 1})
    cli("sweep", write_sweep(tmp_path, problem.name, seeds=2), "-o", tmp_path / "out", "-j", 2)
    threads = [read_log(run)["environment"]["threads"] for run in tmp_path.glob("out/*/")]
    assert threads == [max(1, job_cpus() // 2)] * 2


@pytest.mark.parametrize("whole_group", [False, True])
def test_signalled_sweep_resumes(whole_group, tmp_path):
    out = tmp_path / "out"
    command = ("sweep", slow_sweep(tmp_path, 2, 10**9), "-o", out, "-j", 1)
    process = spawn(*command, "--checkpoint-every", 0.05, start_new_session=True)
    try:
        directory, _ = until(lambda: run_in_progress(out))
    finally:
        (os.killpg if whole_group else os.kill)(process.pid, signal.SIGTERM)
    _, err = process.communicate(timeout=120)
    assert (process.returncode, "Traceback" in err) == (128 + signal.SIGTERM, False)
    assert [row["status"] for row in summary(out)] == ["interrupted", "pending"]
    log = read_log(directory)
    limit = log["iterations"] + 5
    assert cli(*command, "--set", f"solver.max_iter={limit}").code == 3
    assert read_log(directory)["run_id"] == log["run_id"]
    assert_like_an_unbroken_run(out.glob("*/"), limit, tmp_path)


def test_killed_worker_costs_only_its_last_stretch(tmp_path):
    out = tmp_path / "out"
    process = spawn("sweep", slow_sweep(tmp_path, 1, 4000), "-o", out, "--checkpoint-every", 0.02)
    directory, worker = until(lambda: run_in_progress(out))
    os.kill(worker, signal.SIGKILL)
    run_id = read_identity(directory / "checkpoint.h5").run_id
    _, err = process.communicate(timeout=120)
    assert (process.returncode, "died" in err, read_log(directory)["run_id"]) == (3, True, run_id)
    assert_like_an_unbroken_run([directory], 4000, tmp_path)


def test_terminal_gets_a_live_table(tmp_path):
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "80"}
    process = spawn(
        "sweep",
        slow_sweep(tmp_path, 2, 10**9),
        "-o",
        tmp_path / "out",
        "-j",
        1,
        stderr=theirs,
        env=environment,
    )
    os.close(theirs)
    screen = b""
    with open(ours, "rb", buffering=0) as terminal:
        try:
            while not all(word in screen for word in (b"residual", b"seed=0", b"0/2", b"1 running")):
                screen += terminal.read(4096)
        finally:
            process.send_signal(signal.SIGINT)
        assert "pending" in process.communicate(timeout=120)[0]
    assert process.returncode == 130


def test_the_best_run_of_a_model_that_maximises_is_the_highest(tmp_path):
    model = "max\n obj: [ 2 x^2 ] / 2\nst\n room: x <= 2\nbounds\n x >= -1\nend\n"
    (tmp_path / "m.lp").write_text(model)
    (tmp_path / "p.yaml").write_text("problem: {type: quadratic, model: m.lp}")
    file = write_sweep(tmp_path, "p.yaml", grid={"start": [[-0.5], [0.5]]})
    assert "the highest" in cli("sweep", file, "-o", tmp_path / "out", "-j", 1).out
    assert [(float(row["objective"]), row["best"]) for row in summary(tmp_path / "out")] == [
        (1, ""),
        (4, "1"),
    ]
