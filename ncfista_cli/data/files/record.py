"""What a run keeps of its inputs: their files, hashes and columns."""

from collections.abc import Iterable, Mapping
from typing import Any

from ncfista_cli.data.inputs import Inputs


def input_records(inputs: Inputs) -> list[dict[str, Any]]:
    """The `inputs` of the run log."""
    records = []
    for key, digest in inputs.digests.items():
        source, schema = inputs.sources[key], inputs.schemas.get(key)
        file = None if source.inline is not None else str(source.path.resolve())
        record: dict[str, Any] = {"key": key, "file": file, "dataset": source.dataset, "shape": digest.shape}
        record |= {"sha256": digest.sha256, "names": digest.names}
        if digest.sha256 is None:
            record["checksum"] = digest.checksum()
        if schema is not None and schema.first_index is not None:
            record["first_index"] = schema.first_index
        record["missing"] = list(map(str, schema.notation.missing)) if schema else []
        records.append(record)
    return records


def column_records(inputs: Inputs) -> list[dict[str, Any]]:
    """The `columns` of the run log, in the order of each file."""
    return [
        {"key": key, "name": column.name, "role": column.role, "type": column.type, "reason": column.reason}
        for key, schema in inputs.schemas.items()
        for column in sorted(schema.final_columns(), key=lambda column: column.position)
    ]


def fingerprint_of(inputs: Inputs, is_portable: bool) -> dict[str, str]:
    """The hash of each input, by key. A portable one is the same for a local and a spread run."""
    hashes = {}
    for key, digest in inputs.digests.items():
        checksum = digest.checksum() if is_portable else None
        hashes[key] = f"checksum:{checksum}" if checksum else f"sha256:{digest.sha256}"
    for key in inputs.schemas.keys() & {"problem.table", "problem.X"}:
        if inputs.schemas[key].layout == "table":
            hashes[f"{key}.schema"] = inputs.schemas[key].digest()
    return hashes


def has_read(inputs: Inputs, earlier: Mapping[str, Any]) -> bool:
    """Whether the same data were found as by the run of this record."""
    digest = inputs.digests[earlier["key"]]
    return bool(
        digest.checksum() == earlier["checksum"]
        if earlier.get("checksum")
        else digest.sha256 == earlier["sha256"]
    )


def is_labelled_as(inputs: Inputs, earlier: Iterable[Mapping[str, Any]]) -> bool:
    """Whether the run of these records had the same names and missing values, which its solution keeps."""
    ours = {record["key"]: record for record in input_records(inputs)}
    return all(
        ours.get(record["key"], {}).get(field) == record[field]
        for record in earlier
        for field in ("names", "missing")
        if field in record
    )
