"""The layout of run.json, from which its JSON Schema is generated."""

from typing import Any, Literal

from pydantic import ConfigDict, Field

from ncfista_cli.core.status import Status
from ncfista_cli.core.stopping import Stopping
from ncfista_cli.specs.base import Spec


class OracleCounts(Spec):
    f: int
    grad: int
    prox: int


class Seconds(Spec):
    load: float = Field(description="reading the problem file and its arrays")
    solve: float = Field(description="from loaded arrays to the certified point, over all resumptions")
    total: float = Field(description="load, solve, and writing the solution")


class HistoryColumns(Spec):
    """Columns of equal length. A method that has no m or λ has nulls there."""

    k: list[int]
    v_norm: list[float | None]
    objective: list[float | None]
    m: list[float | None]
    step_size: list[float | None] = Field(alias="lambda")
    seconds: list[float]


class TuningRecord(Spec):
    """How the penalty was chosen. The lists are columns, a row for each weight; a type may add others."""

    model_config = ConfigDict(extra="allow")

    chosen: dict[str, Any] = Field(description="the keys that state the penalty under `problem`")
    finished: bool = Field(description="false if the run stopped on the path, and chose from its first part")
    measure: str | None = Field(description="what the validation error is; null without validation")
    seconds: float
    weight: list[float]
    objective: list[float | None]
    validation_error: list[float | None]


class InputRecord(Spec):
    key: str
    file: str | None
    dataset: str | None
    shape: list[int]
    sha256: str | None = Field(
        description="of the loaded numbers, whatever their format; null if they are spread"
    )
    checksum: str | None = Field(None, description="in its place, for numbers that workers have read")
    names: str | None = Field(None, description="a hash of the names of its rows and columns, if it has any")
    first_index: int | None = Field(
        None, description="of a libsvm file: whether its features count from 0 or 1"
    )
    missing: list[str] = Field([], description="what was declared to mean missing")


class ColumnRecord(Spec):
    key: str = Field(description="of the table, such as problem.table")
    name: str
    role: str = Field(
        description="feature, target, weights, row names, row id, column id, value, or why it is unused"
    )
    type: str = Field(description="number, boolean, date, category or text")
    reason: str


class Improvements(Spec):
    """Columns of equal length: the first local minimum, and each better one."""

    solve: list[int]
    objective: list[float]
    seconds: list[float]


class Search(Spec):
    solves: int = Field(description="the further solves that were made")
    iterations: int = Field(description="theirs; the log's own and its history are those of the first solve")
    improvements: Improvements


class RunLog(Spec):
    """An ncfista run log."""

    version: Literal[1]
    run_id: str = Field(description="shared with solution.h5 and checkpoint.h5")
    status: Status
    message: str = Field(description="why the run ended")
    method: str
    strategy: str | None = Field(description="what `auto` chose")
    method_inputs: dict[str, Any] = Field(description="the constants that the method ran with")
    objective: float | None = Field(description="φ at the stored solution")
    residual: float | None = Field(description="dist(0, ∇f + ∂h) at the stored solution")
    residual_kind: Literal["least_norm", "guarded_v", "upper_bound"]
    relative_residual: float | None = Field(
        None, description="the residual beside the terms that cancel in it; absent from early logs"
    )
    duality_gap: float | None = Field(None, description="of a convex problem, at a point that is stationary")
    newton_decrease: float | None = Field(
        None, description="what a Newton model leaves to gain, where the duality gap does not tell"
    )
    start_objective: float | None = Field(None, description="φ at the start, if that was feasible")
    tolerance: float = Field(description="the absolute tolerance")
    stopping: Stopping | None = Field(None, description="what `converged` needed; absent from early logs")
    iterations: int
    restarts: int
    counts: OracleCounts
    seconds: Seconds
    metrics: dict[str, Any]
    warnings: list[str]
    tuning: TuningRecord | None = Field(None, description="present if the run chose its penalty")
    search: Search | None = Field(None, description="present if the run made further solves")
    settings: dict[str, Any] = Field(description="the problem file, with every default filled in")
    problem_file: str
    inputs: list[InputRecord]
    columns: list[ColumnRecord] = Field([], description="how each column of each table was read")
    fingerprint: dict[str, Any] = Field(description="what a run must share with this one to resume it")
    environment: dict[str, Any]
    history: HistoryColumns | None = Field(None, description="absent from the output of --json")
