"""`ncfista sweep`."""

import re
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ncfista_cli.commands import options
from ncfista_cli.errors import InputError, require_extra

if TYPE_CHECKING:
    from ncfista_cli.specs.cluster import ClusterSpec
    from ncfista_cli.sweeps.invocation import Backend
    from ncfista_cli.sweeps.plan import Sweep
    from ncfista_cli.sweeps.spec import BestSpec


def _shard(text: str | None) -> slice:
    if text is None:
        return slice(None)
    found = re.fullmatch(r"([0-9]{1,9})/([0-9]{1,9})", text.strip())
    if not found or int(found[1]) >= int(found[2]):
        raise InputError(f"--shard {text}: expected I/N with I from 0 to N − 1, as in 0/4")
    return slice(int(found[1]), None, int(found[2]))


def _best(text: str | None, plan: "Sweep") -> "BestSpec | None":
    from ncfista_cli.specs.validation import validate
    from ncfista_cli.sweeps.spec import BestOption, BestSpec

    if text is not None:
        return validate(BestOption, {"best": text}, lambda _: f"--best {text}").best
    by_objective = BestSpec(metric="objective", direction=None)
    return plan.spec.best or (by_objective if plan.solves_one_problem else None)


def _backend(scheduler: str | None, cluster: "ClusterSpec | None", jobs: int | None) -> "Backend":
    if scheduler is not None:
        require_extra("cluster", "--scheduler", "distributed")
        from ncfista_cli.sweeps.on_dask import run_on_dask

        return partial(run_on_dask, scheduler, None)
    if cluster is not None:
        require_extra("cluster", "`cluster` in a sweep file", "distributed", "dask_jobqueue")
        from ncfista_cli.sweeps.on_dask import run_on_jobqueue

        return partial(run_on_jobqueue, cluster, jobs)
    from ncfista_cli.sweeps.local import run_locally

    return partial(run_locally, jobs)


def sweep(
    file: Annotated[Path, typer.Argument(metavar="SWEEP.yaml", help="The sweep file.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="DIR", help="By default results/<name of SWEEP>."),
    ] = None,
    jobs: Annotated[
        int | None,
        typer.Option(
            "--jobs", "-j", min=1, metavar="N", help="Runs at once, by default one a core; or batch jobs."
        ),
    ] = None,
    scheduler: options.Scheduler = None,
    shard: Annotated[
        str | None, typer.Option("--shard", metavar="I/N", help="Do every Nth run from the Ith; I is from 0.")
    ] = None,
    local: options.Local = False,
    allow_commands: options.AllowCommands = False,
    force: Annotated[
        bool, typer.Option("--force", help="Discard checkpoints that belong to other settings or data.")
    ] = False,
    best: Annotated[
        str | None,
        typer.Option("--best", metavar="METRIC[:max]", help="Name the best run by this, as in test_rmse."),
    ] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Validate, and list the runs.")] = False,
    assignments: options.Assignments = None,
    threads: options.Threads = None,
    checkpoint_every: options.CheckpointEvery = "60",
    quiet: options.Quiet = False,
    plugins: options.Plugins = None,
) -> None:
    """Solve a grid of settings, seeds and problems. It writes summary.csv; repeat it to resume."""
    from ncfista_cli.display.sweep_choice import shown
    from ncfista_cli.display.sweep_report import report_lines
    from ncfista_cli.display.text import aligned, show, tell
    from ncfista_cli.plugins import load_plugins
    from ncfista_cli.sweeps.invocation import run_sweep
    from ncfista_cli.sweeps.job import Job, Shared, plugin_code
    from ncfista_cli.sweeps.plan import SEED_KEY, load_sweep
    from ncfista_cli.sweeps.summary import check_metric

    if scheduler is not None and (local or jobs):
        raise InputError(
            "with --scheduler, its workers decide what runs at once; leave out --jobs and --local"
        )
    share, interval = _shard(shard), options.checkpoint_interval(checkpoint_every)
    load_plugins(plugins or [])
    plan = load_sweep(file, options.overrides_of(assignments))
    criterion, directory = _best(best, plan), output or Path("results") / file.stem
    files = tuple(path.resolve() for path in plugins or [])
    shared = Shared(directory.resolve(), files, plugin_code(files), threads, interval, force)
    all_jobs, seeds = [Job(run, shared) for run in plan.runs], plan.spec.seeds or []
    if len(seeds) > 1 and not any(run.starts_at_random for run in plan.runs):
        tell("warning: every seed has the same kind of start; for random ones, add `set: {start: random}`")
    if dry_run:
        show(*aligned([(job.run.name, job.standing().status) for job in all_jobs[share]]))
        return
    # A shard is a batch job already, and submits no others.
    cluster = None if local or shard or scheduler else plan.spec.cluster
    if cluster and not allow_commands:
        cluster.refuse_commands(file)
    backend = _backend(scheduler, cluster, jobs)
    display = partial(shown, metric=criterion.metric if criterion else None, quiet=quiet)
    ending = run_sweep(all_jobs, share, backend, criterion, display)
    varied = list(plan.spec.grid)
    if len({run.path for run in plan.runs}) > 1:
        varied.insert(0, "problem")
    if seeds:
        varied.append(SEED_KEY)
    show(*report_lines(*ending.summary, varied, directory))
    if ending.exit_code > 128:
        tell("interrupted; the same command resumes the sweep")
    elif criterion and not shard:
        check_metric(ending.summary.rows, criterion)
    raise typer.Exit(ending.exit_code)
