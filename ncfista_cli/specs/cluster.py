"""The `cluster` mapping of a problem or sweep file: the settings of dask-jobqueue that it accepts.

dask-jobqueue pastes its settings into a shell script. So each is either a word that a shell leaves alone, or
one of the few that exist to run commands, which are refused unless the command line allows them.
"""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from ncfista_cli.errors import InputError
from ncfista_cli.specs.base import AnyCase, Count, Natural, Spec

_COMMAND_KEYS = ("job_script_prologue", "job_extra_directives", "worker_extra_args", "python")
_SYSTEMS_OF = {
    "account": ("slurm", "pbs"),
    "project": ("sge", "lsf"),
    "resource_spec": ("pbs", "sge"),
    "job_cpu": ("slurm",),
    "job_mem": ("slurm",),
    "ncpus": ("lsf",),
    "mem": ("lsf",),
    "lsf_units": ("lsf",),
}


def _made_of(pattern: str, allowed: str) -> AfterValidator:
    def check(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(f"{text[:60]!r} goes into a job script, so it must be {allowed}")
        return text

    return AfterValidator(check)


def _one_line(text: str) -> str:
    if not text.isprintable():
        raise ValueError("holds a line break or a control character; give each line as an item of the list")
    return text


Word = Annotated[str, _made_of(r"[\w.,:=/@%+-]+", "one word of letters, digits and _.,:=/@%+-")]
Size = Annotated[str, _made_of(r"[0-9.]+ ?[A-Za-z]*", "a size such as 8GB")]
Folder = Annotated[
    str, _made_of(r"([\w .,:=/@%+-]|\$[A-Za-z_]|\$\{\w+\})+", "a plain path, which may hold $NAME")
]
Line = Annotated[str, AfterValidator(_one_line)]


class SchedulerOptions(Spec):
    """Where the Dask scheduler, which runs inside the command's process, listens."""

    host: Word | None = Field(None, description="the address that it listens on")
    port: Natural | None = Field(None, description="by default any free one")
    interface: Word | None = Field(None, description="the network interface that it listens on")
    contact_address: Word | None = Field(
        None, description="how workers reach it, if that differs from the host"
    )
    dashboard_address: Word | None = Field(None, description="there is no dashboard unless this is given")


class ClusterSpec(Spec):
    """The batch jobs that hold the workers. Apart from `type` and `jobs`, the keys are dask-jobqueue's."""

    type: Annotated[Literal["slurm", "pbs", "sge", "lsf"], AnyCase] = Field(
        "slurm", description="slurm, pbs, sge or lsf"
    )
    jobs: Count = Field(1, description="how many batch jobs to keep going")
    cores: Count = Field(description="the cores of each job")
    memory: Size = Field(description="the memory of each job, such as 8GB")
    processes: Count | None = Field(None, description="workers in each job; by default one a core")
    queue: Word | None = Field(None, description="the queue or partition")
    account: Word | None = Field(None, description="the account that is charged")
    project: Word | None = Field(None, description="the same, on SGE and LSF")
    walltime: Word | None = Field(
        None, description="the time limit of each job, such as 1:30:00; half an hour by default"
    )
    job_name: Word = Field("ncfista", description="the name that the queue shows")
    interface: Word | None = Field(None, description="the network interface of scheduler and workers")
    resource_spec: Word | None = Field(None, description="on PBS and SGE, the job's request for resources")
    job_cpu: Count | None = Field(None, description="on Slurm, the CPUs to ask for, if not `cores`")
    job_mem: Word | None = Field(None, description="on Slurm, the memory to ask for, if not `memory`")
    ncpus: Count | None = Field(None, description="on LSF, the CPUs to ask for, if not `cores`")
    mem: Count | None = Field(None, description="on LSF, the bytes to ask for, if not `memory`")
    lsf_units: Word | None = Field(None, description="the unit in which the site's LSF counts memory")
    death_timeout: Count | None = Field(
        None, description="the seconds for which a worker waits for the scheduler"
    )
    local_directory: Folder | None = Field(None, description="the workers' scratch folder, such as $TMPDIR")
    log_directory: Word | None = Field(None, description="the folder for the jobs' output")
    job_directives_skip: list[Line] | None = Field(
        None, description="lines of the job header that hold these texts are left out"
    )
    job_extra_directives: list[Line] | None = Field(None, description="more options for the batch system")
    job_script_prologue: list[Line] | None = Field(
        None, description="shell commands that each job runs first"
    )
    worker_extra_args: list[Line] | None = Field(None, description="more arguments of `dask worker`")
    python: Line | None = Field(None, description="the workers' interpreter; by default the command's own")
    scheduler_options: SchedulerOptions | None = Field(None, description="where the scheduler listens")

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        for key, systems in _SYSTEMS_OF.items():
            if getattr(self, key) is not None and self.type not in systems:
                raise ValueError(
                    f"`{key}` is a setting of {' and '.join(systems)}, not {self.type}; remove it"
                )
        if (self.processes or 1) > self.cores:
            raise ValueError(
                f"{self.processes} processes do not fit on {self.cores} cores; lower `processes`"
            )
        return self

    @property
    def workers_per_job(self) -> int:
        return self.processes or self.cores

    @property
    def cores_per_run(self) -> int:
        return self.cores // self.workers_per_job

    def refuse_commands(self, file: object) -> None:
        """Raise if a setting could make a job run something other than ncfista."""
        if found := [f"cluster.{key}: {value}" for key in _COMMAND_KEYS if (value := getattr(self, key))]:
            raise InputError(
                f"{file}: the jobs would run what this says: {'; '.join(found)}; "
                "if you trust it, add --allow-commands"
            )
