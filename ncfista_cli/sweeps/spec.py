"""The keys of a sweep file."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from ncfista_cli.specs.base import AnyCase, Count, Natural, Spec
from ncfista_cli.specs.cluster import ClusterSpec

SWEEP_VERSION = 1
MAX_RUNS = 100_000


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _counted(value: Any) -> Any:
    if type(value) is not int:
        return value
    if not 1 <= value <= MAX_RUNS:
        raise ValueError(f"expected a count from 1 to {MAX_RUNS:,}, or a list of seeds such as [{value}]")
    return list(range(value))


def _not_empty(values: list[Any]) -> list[Any]:
    if not values:
        raise ValueError("the list is empty; give at least one value")
    return values


def _metric_and_direction(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    metric, _, direction = value.partition(":")
    return {"metric": metric.strip(), "direction": direction or None}


class BestSpec(Spec):
    """What makes a run the best."""

    metric: str = Field(min_length=1, description="a numeric column of summary.csv, such as test_rmse")
    direction: Annotated[Literal["min", "max"], AnyCase] | None = Field(
        None, description="by default max for an accuracy, an explained variance or a model's maximum"
    )

    @property
    def is_maximised(self) -> bool:
        if self.direction is None:
            return "accuracy" in self.metric or "explained_variance" in self.metric
        return self.direction == "max"


NotEmpty = AfterValidator(_not_empty)
Best = Annotated[BestSpec, BeforeValidator(_metric_and_direction, json_schema_input_type=str | BestSpec)]
Paths = Annotated[list[str], NotEmpty, BeforeValidator(_as_list, json_schema_input_type=str | list[str])]
Seeds = Annotated[list[Natural], NotEmpty, BeforeValidator(_counted, json_schema_input_type=int | list[int])]


class BestOption(Spec):
    """The value of --best."""

    best: Best


class SweepFileSpec(Spec):
    """An ncfista sweep file."""

    version: Count = Field(SWEEP_VERSION, description="the format version of this file")
    problem: Paths = Field(description="a problem file, a glob, or a list of them; relative to this file")
    grid: dict[str, Annotated[list[Any], NotEmpty]] = Field(
        {}, description="the values of each dotted key; every combination is a run"
    )
    seeds: Seeds | None = Field(None, description="the values of solver.seed: a list, or a count from 0")
    fixed: dict[str, Any] = Field({}, alias="set", description="dotted keys with one value for all runs")
    best: Best | None = Field(None, description="the metric by which the best run is named")
    cluster: ClusterSpec | None = Field(None, description="have dask-jobqueue start the workers")

    @field_validator("version")
    @classmethod
    def _is_readable(cls, version: int) -> int:
        if version > SWEEP_VERSION:
            raise ValueError(f"version {version} is newer than this release's sweep files; upgrade ncfista")
        return version

    @field_validator("grid", "fixed", mode="before")
    @classmethod
    def _blank_is_empty(cls, value: Any) -> Any:
        return {} if value is None else value
