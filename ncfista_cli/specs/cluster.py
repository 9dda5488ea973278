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

    host: Word | None = None
    port: Natural | None = None
    interface: Word | None = None
    contact_address: Word | None = None
    dashboard_address: Word | None = Field(None, description="there is no dashboard unless this is given")


class ClusterSpec(Spec):
    """The batch jobs that hold the workers. Apart from `type` and `jobs`, the keys are dask-jobqueue's."""

    type: Annotated[Literal["slurm", "pbs", "sge", "lsf"], AnyCase] = "slurm"
    jobs: Count = Field(1, description="how many batch jobs to keep going")
    cores: Count = Field(description="of each job")
    memory: Size = Field(description="of each job, such as 8GB")
    processes: Count | None = Field(None, description="workers in each job; by default one a core")
    queue: Word | None = None
    account: Word | None = None
    project: Word | None = None
    walltime: Word | None = None
    job_name: Word = "ncfista"
    interface: Word | None = Field(None, description="the network interface of scheduler and workers")
    resource_spec: Word | None = None
    job_cpu: Count | None = None
    job_mem: Word | None = None
    ncpus: Count | None = None
    mem: Count | None = None
    lsf_units: Word | None = None
    death_timeout: Count | None = None
    local_directory: Folder | None = None
    log_directory: Word | None = None
    job_directives_skip: list[Line] | None = None
    job_extra_directives: list[Line] | None = Field(None, description="more options for the batch system")
    job_script_prologue: list[Line] | None = Field(
        None, description="shell commands that each job runs first"
    )
    worker_extra_args: list[Line] | None = Field(None, description="more arguments of `dask worker`")
    python: Line | None = Field(None, description="the workers' interpreter; by default the command's own")
    scheduler_options: SchedulerOptions | None = None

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
