"""The job scripts that a `cluster` mapping makes."""

import dask.config
import dask_jobqueue
import pytest

from ncfista_cli.cluster.job_script import job_keywords
from ncfista_cli.specs.cluster import ClusterSpec


def job_script(system, **settings):
    keywords = job_keywords(
        ClusterSpec.model_validate({"type": system, "cores": 4, "memory": "8 GB"} | settings)
    )
    del keywords["scheduler_options"]
    job = getattr(dask_jobqueue, f"{system.upper()}Cluster").job_cls
    # LSF would otherwise be asked for its version and units.
    offline = {"use_stdin": True, "lsf_units": "mb"} if system == "lsf" else {}
    return job("tcp://127.0.0.1:1", name="job", **keywords, **offline).job_script()


@pytest.mark.parametrize(
    ("system", "directive"),
    [("slurm", "#SBATCH -p"), ("pbs", "#PBS -q"), ("sge", "#$ -q"), ("lsf", "#BSUB -q")],
)
def test_job_script_of_each_batch_system(system, directive):
    script = job_script(system, processes=2, queue="short", local_directory="$TMPDIR/a b")
    assert f"{directive} short" in script
    assert "--nworkers 2" in script and '--local-directory "$TMPDIR/a b"' in script
    assert script.rpartition("--nthreads ")[2].startswith("1 ")
    assert "--lifetime 1680s" in script  # dask-jobqueue's own walltime is half an hour.


@pytest.mark.parametrize(
    ("system", "walltime", "directive", "lifetime"),
    [
        ("lsf", "01:00:00", "-W 01:00", 3480),
        ("lsf", "1-02:03:04", "-W 26:04", 93720),
        ("lsf", "1:30", "-W 1:30", 5280),
        ("lsf", "90", "-W 90", 5280),
        ("lsf", "90/hostA", "-W 90/hostA", None),
        ("slurm", "1:30", "-t 1:30", 68),
        ("slurm", "90", "-t 90", 5280),
        ("slurm", "2-12", "-t 60:00:00", 215880),
        ("slurm", "1h30m", "-t 01:30:00", 5280),
        ("slurm", "UNLIMITED", "-t UNLIMITED", None),
        ("slurm", "0", "-t 0", None),
        ("pbs", "900", "walltime=900", 780),
        ("pbs", "1-00:00:00", "walltime=24:00:00", 86280),
        ("sge", "900", "h_rt=900", 780),
        ("sge", "2h", "h_rt=02:00:00", 7080),
    ],
)
def test_workers_leave_before_the_walltime(system, walltime, directive, lifetime):
    script = job_script(system, walltime=walltime)
    assert f"{directive}\n" in script
    assert f"--lifetime {lifetime}s" in script if lifetime else "--lifetime" not in script


def test_configured_prologue_is_kept():
    with dask.config.set({"jobqueue.slurm.job-script-prologue": ["module load python"]}):
        assert "module load python\ntrap " in job_script("slurm")


def test_the_configuration_of_a_site_holds_where_the_file_is_silent():
    site = {
        "name": "ours",
        "worker-extra-args": ["--worker-port", "9000:9100"],
        "scheduler-options": {"interface": "ib0", "port": 8786},
    }
    with dask.config.set({f"jobqueue.slurm.{key}": value for key, value in site.items()}):
        silent, own = job_script("slurm"), job_script("slurm", job_name="mine", worker_extra_args=["--x"])
        spec = ClusterSpec(cores=1, memory="1GB", scheduler_options={"host": "127.0.0.1"})
        options = job_keywords(spec)["scheduler_options"]
    assert "--worker-port 9000:9100" in silent and "-J ours" in silent
    assert "--worker-port" not in own and "-J mine" in own
    assert (options["host"], options["port"], "interface" in options) == ("127.0.0.1", 8786, False)
