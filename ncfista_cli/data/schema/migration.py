"""Schemas for the runs of releases that stored none, from what those runs did store."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ncfista_cli.data.files.source import given_options
from ncfista_cli.data.schema import Column, Notation, Schema
from ncfista_cli.specs.references import ObservedFileRef


def migrated(solution: Mapping[str, Any], log: Mapping[str, Any]) -> dict[str, Schema]:
    """The schemas by key. Either argument is empty if its file is not at hand."""
    keys, schemas = log.get("settings", {}).get("problem", {}), {}
    first_indices = {record["key"]: record.get("first_index") for record in log.get("inputs", [])}
    for name in ("table", "X", "observed"):
        if log and keys.get(name) is None:
            continue
        given = keys.get(name) if isinstance(keys.get(name), dict) and "values" not in keys[name] else {}
        ref = ObservedFileRef.model_validate(given)
        schema = Schema("array", notation=Notation("", tuple(ref.missing or ())), version=0)
        schema = replace(
            schema,
            options=given_options(ref) if log else None,
            first_index=first_indices.get(f"problem.{name}"),
        )
        if "encoding" in solution:
            schema = _with_features(schema, json.loads(str(solution["encoding"][0])), solution.get("fills"))
        schemas[f"problem.{name}"] = schema
    return schemas


def _with_features(schema: Schema, encoding: dict[str, Any], fills: Any) -> Schema:
    columns, at = [], 0
    has_header = not all(name.isdecimal() for name in (*encoding["levels"], *encoding["unused"]))
    for name, levels in (encoding["levels"] | dict.fromkeys(encoding["unused"])).items():
        column = Column(name, -1 if has_header else int(name) - 1, "feature", "an earlier release read it so")
        if name not in encoding["levels"]:
            column = replace(column, role="excluded")
        elif levels is None:
            column = replace(column, type="number or date", fill=None if fills is None else float(fills[at]))
            at += 1
        else:
            column = replace(column, type="category", levels=tuple(levels))
            at += len(levels) - encoding["drop_first"]
        columns.append(column)
    return replace(
        schema,
        layout="table",
        columns=tuple(columns),
        has_header=has_header,
        drops_first_level=encoding["drop_first"],
    )


def completed(earlier: Schema, inferred: Schema) -> Schema:
    """The features of the earlier run, with today's reading of the columns that it did not record."""
    if not earlier.columns:
        return inferred
    features, columns = {column.name: column for column in earlier.having("feature")}, []
    for column in inferred.columns:
        if (feature := features.pop(column.name, None)) is not None:
            if feature.type != "category":
                feature = replace(
                    feature, type=column.type if column.type in ("boolean", "date") else "number"
                )
            column = replace(feature, position=column.position)
        elif column.role in ("feature", "unreadable"):
            column = replace(column, role="excluded", reason="an earlier release left it out")
        columns.append(column)
    order = {column.name: k for k, column in enumerate(earlier.columns)}
    columns.sort(key=lambda column: order.get(column.name, -1))
    return replace(inferred, columns=tuple(columns), drops_first_level=earlier.drops_first_level)


def released_datasets(schema: Schema) -> dict[str, Any]:
    """/encoding and /fills, which programs may read from a solution. The schema says the same."""
    features = schema.having("feature")
    levels = {column.name: column.levels if column.type == "category" else None for column in features}
    unused = [column.name for column in schema.columns if column.name not in levels]
    encoding = {"levels": levels, "drop_first": schema.drops_first_level, "unused": unused}
    datasets = {"encoding": np.array([json.dumps(encoding)])}
    if any(column.fill is not None for column in features):
        datasets["fills"] = np.array([column.fill or 0.0 for column in schema.feature_columns])
    return datasets
