"""Signals, kills, full disks, rival jobs and hostile terminals."""

import os
import pty
import random
import resource
import signal
import time

import h5py
import pytest

from ncfista_cli.runs import threads
from tests.runs.test_resume import assert_same_run, contents
from tests.support import cli, read_arrays, read_log, sample, spawn

# A step so short that the run never ends by itself.
ENDLESS = [sample("qp_simplex"), "--method", "nc", "--set", "solver.M=1e13", "--set", "solver.m=1e13"]
UNLIMITED = ["--max-iter", 10**9]


def started(directory, *flags):
    process = spawn("solve", *ENDLESS, *UNLIMITED, "-o", directory, *flags)
    assert "target" in process.stderr.readline()
    assert process.stderr.readline().startswith("k=")
    return process


def assert_continues_like_an_unbroken_run(directory, k):
    for name, flags in (("out", ["--resume"]), ("whole", [])):
        assert cli("solve", *ENDLESS, "-o", directory / name, "--max-iter", k + 5, *flags).code == 3
    assert_same_run(directory / "out", directory / "whole")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGUSR1])
def test_signal_saves_the_run(number, tmp_path):
    process = started(tmp_path / "out")
    process.send_signal(number)
    process.communicate(timeout=60)
    log = read_log(tmp_path / "out")
    assert (process.returncode, log["status"]) == (128 + number, "interrupted")
    assert_continues_like_an_unbroken_run(tmp_path, log["iterations"])


def test_kills_at_random_moments_leave_whole_files(tmp_path):
    out, rng = tmp_path / "out", random.Random(0)
    cli("solve", *ENDLESS, "-o", out, "--max-iter", 1)
    reached = 1
    for attempt in range(30):
        # Half the jobs checkpoint without pause, and half end at once and write all three files.
        flags = [*UNLIMITED, "--checkpoint-every", 0] if attempt % 2 else ["--max-iter", reached + 1]
        process = spawn("solve", *ENDLESS, "-o", out, "--resume", *flags)
        assert "target" in process.stderr.readline()
        time.sleep(rng.uniform(0, 0.04))
        process.kill()
        process.communicate()
        assert read_arrays(out)["z"].sum() == pytest.approx(1)
        assert read_log(out)["status"] == "max_iter"
        with h5py.File(out / "checkpoint.h5") as file:
            assert file.attrs["k"] >= reached
            reached = int(file.attrs["k"])
    assert reached > 1
    assert_continues_like_an_unbroken_run(tmp_path, reached)
    assert sorted(contents(out)) == ["checkpoint.h5", "run.json", "solution.h5"]


def test_full_disk_leaves_the_earlier_files(tmp_path):
    cli("solve", *ENDLESS, "-o", tmp_path, "--max-iter", 3)
    before = contents(tmp_path)
    process = spawn(
        *("solve", *ENDLESS, "-o", tmp_path, "--resume", "--max-iter", 9, "--checkpoint-every", 0, "-q"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)),
    )
    _, err = process.communicate(timeout=60)
    assert (process.returncode, len(err.splitlines()), "cannot write" in err) == (2, 1, True)
    assert contents(tmp_path) == before


def test_second_job_is_turned_away(tmp_path):
    process = started(tmp_path)
    try:
        code, _, err = cli("solve", sample("quadratic"), "-o", tmp_path, "--force")
    finally:
        process.terminate()
        process.communicate(timeout=60)
    assert (code, f"process {process.pid}" in err) == (2, True)
    assert read_arrays(tmp_path)["z"].shape == (60,)


def test_unwritable_output_is_found_before_the_solve(tmp_path):
    (tmp_path / "file").write_text("mine")
    for place in (tmp_path / "file", tmp_path / "file" / "below", "/proc/nowhere"):
        code, _, err = cli("solve", *ENDLESS, *UNLIMITED, "-o", place)
        assert (code, str(place) in err, "k=" in err) == (2, True, False)


@pytest.mark.parametrize("name", ["run.json", "solution.h5"])
def test_foreign_file_is_not_overwritten(name, tmp_path):
    (tmp_path / name).write_text("my own notes")
    assert cli("solve", sample("quadratic"), "-o", tmp_path).code == 2
    assert (tmp_path / name).read_text() == "my own notes"


def test_closed_pipes_do_not_end_a_run(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    process = spawn("solve", sample("nmf"), "-o", tmp_path, stdout=writer, stderr=writer)
    os.close(writer)
    assert (process.wait(timeout=60), read_log(tmp_path)["status"]) == (0, "converged")


@pytest.mark.parametrize("encoding", ["utf-8", "ascii"])
def test_live_view_shows_names_as_text(encoding, tmp_path):
    path = tmp_path / "[bold]é\x1b[2J.yaml"
    path.write_text(sample("quadratic").read_text())
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "80", "PYTHONIOENCODING": encoding}
    process = spawn(
        "solve", path, "--method", "ad", cwd=tmp_path, stdout=terminal, stderr=terminal, env=environment
    )
    os.close(terminal)
    shown = b""
    with pytest.raises(OSError, match="Input/output"):
        while True:
            shown += os.read(screen, 4096)
    os.close(screen)
    assert process.wait(timeout=60) == 0
    text = shown.decode(encoding)
    assert all(word in text for word in ("[bold]", r"\x1b[2J", "m_k", "restarts", "target", "converged"))
    assert "\x1b[2J" not in text


def test_the_log_lists_no_thread_pool_but_the_blas(tmp_path):
    (tmp_path / "Q.mtx").write_text("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 2\n2 2 4\n")
    (tmp_path / "p.yaml").write_text("problem: {type: quadratic, Q: Q.mtx, c: [-2, 2]}")
    cli("solve", tmp_path / "p.yaml", "-o", tmp_path / "out")
    assert read_arrays(tmp_path / "out")["z"] == pytest.approx([1, -0.5], abs=1e-6)
    assert "scipy_mmio" not in str(read_log(tmp_path / "out")["environment"]["blas"])


def test_threads_follow_the_flag_then_the_allocation(tmp_path, monkeypatch):
    # A process of its own, since a peer library in this one brings a BLAS that has no threads.
    spawn("solve", sample("quadratic"), "-o", tmp_path, "--threads", 2).communicate()
    environment = read_log(tmp_path)["environment"]
    assert {environment["threads"], *(pool["num_threads"] for pool in environment["blas"])} == {2}
    for name in (*threads._JOB_LIMITS, *threads._PROCESS_LIMITS):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)))
    monkeypatch.setattr(threads, "_CGROUP_ROOT", tmp_path)
    for busy, expected in ((70, 1), (3, 16), (0, 64)):
        monkeypatch.setattr(threads.LOAD, "busy_cores", lambda busy=busy: busy)
        assert threads.thread_count(None, 10**7) == expected
    (tmp_path / "cpu.max").write_text("750000 100000\n")
    assert threads.thread_count(None, 10**7) == 8
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    assert threads.thread_count(None, 10**7) == 3
    assert threads.thread_count(None, 100) == 1
