"""checkpoint.h5: a run's whole state, as a JSON tree that points at arrays. Nothing in it is code."""

import dataclasses
import json
import secrets
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ncfista_cli.core.progress import Progress
from ncfista_cli.core.storable import CLASSES, RENAMED, TAGS
from ncfista_cli.errors import InputError
from ncfista_cli.store.versioned import reading, writing

CHECKPOINT_NAME = "checkpoint.h5"
CHECKPOINT_VERSION = 1


@dataclass(frozen=True)
class RunIdentity:
    run_id: str
    # What a run must share with another to continue it: settings and the hashes of its data, by key.
    fingerprint: dict[str, Any]
    # The same as a spread run has it, with checksums for the hashes of large arrays; None if there is none.
    portable: Callable[[], dict[str, Any] | None] = dataclasses.field(default=lambda: None, compare=False)
    # How its tables were read, as JSON. An earlier release stored none.
    schemas: str | None = None
    # Those of the BLAS, which decide how its sums round. An earlier release stored none.
    threads: int | None = None

    @classmethod
    def fresh(
        cls, fingerprint: dict[str, Any], portable: Callable[[], dict[str, Any] | None], schemas: str
    ) -> "RunIdentity":
        return cls(secrets.token_hex(8), fingerprint, portable, schemas)


def is_portable(fingerprint: dict[str, Any]) -> bool:
    return any(str(value).startswith("checksum:") for value in fingerprint.values())


class _Encoder:
    """Objects are stored once each, so that what was one object before is one object afterwards."""

    def __init__(self, file: Any, constants: list[object]) -> None:
        self.file, self.arrays = file, file.create_group("arrays")
        self.objects: list[Any] = []
        self.known: dict[int, Any] = {id(item): {"constant": n} for n, item in enumerate(constants)}

    def write(self, root: object) -> None:
        self.encode(root)
        self.file["objects"] = json.dumps(self.objects)

    def encode(self, item: Any) -> Any:
        if item is None or isinstance(item, bool | int | float | str):
            return item
        if isinstance(item, np.generic):
            return item.item()
        if isinstance(item, list | tuple):
            return {"list" if isinstance(item, list) else "tuple": [self.encode(part) for part in item]}
        if isinstance(item, dict):
            return {"dict": [[key, self.encode(value)] for key, value in item.items()]}
        if id(item) not in self.known:
            self.known[id(item)] = self._array(item) if isinstance(item, np.ndarray) else self._object(item)
        return self.known[id(item)]

    def _array(self, array: Any) -> Any:
        if array.dtype.kind == "U":
            return {"texts": array.tolist()}
        # The memory order decides which BLAS kernel runs, and so how the next iterates round.
        transposed = array.ndim > 1 and abs(array.strides[0]) < abs(array.strides[-1])
        name = str(len(self.arrays))
        self.arrays.create_dataset(name, data=array.T if transposed else array, fletcher32=array.ndim > 0)
        return {"array": name, "transposed": transposed}

    def _object(self, item: Any) -> Any:
        if getattr(item, "is_unstorable", False):
            return None
        names = (field.name for field in dataclasses.fields(item) if field.init)
        fields = {name: self.encode(getattr(item, name)) for name in names}
        self.objects.append({"class": TAGS[type(item)], "fields": fields})
        return {"object": len(self.objects) - 1}


class _UnknownClass(ValueError):
    """No class has this tag and these fields."""


class _Decoder:
    def __init__(self, file: Any, constants: list[object]) -> None:
        self.file, self.constants = file, constants
        self.arrays: dict[str, Any] = {}
        self.entries: list[Any] = json.loads(file["objects"][()])
        self.objects: dict[int, Any] = {}

    def decode(self, node: Any) -> Any:
        match node:
            case {"list": parts}:
                return [self.decode(part) for part in parts]
            case {"tuple": parts}:
                return tuple(self.decode(part) for part in parts)
            case {"dict": pairs}:
                return {key: self.decode(value) for key, value in pairs}
            case {"texts": texts}:
                return np.array(texts, dtype=str)
            case {"constant": index}:
                return self.constants[index]
            case {"object": index}:
                return self._object(index)
            case {"array": name, "transposed": transposed}:
                if name not in self.arrays:
                    array = np.asarray(self.file["arrays"][name][()])
                    self.arrays[name] = array.T if transposed else array
                return self.arrays[name]
        return node

    def _object(self, index: int) -> Any:
        if index not in self.objects:
            entry = self.entries[index]
            names = RENAMED.get(entry["class"], {})
            fields = {names.get(name, name): self.decode(value) for name, value in entry["fields"].items()}
            try:
                cls = CLASSES[entry["class"]]
                # Earlier releases stored some of what is now computed again.
                for cache in (field.name for field in dataclasses.fields(cls) if not field.init):
                    fields.pop(cache, None)
                self.objects[index] = cls(**fields)
            except (KeyError, TypeError):
                raise _UnknownClass(f"this release has no such '{entry['class']}'") from None
        return self.objects[index]

    def root(self, needs_state: bool) -> Any:
        fields = self.entries[-1]["fields"]
        try:
            self.decode(fields["state"])
        except _UnknownClass:
            if needs_state:
                raise
            fields["state"] = None
        return self._object(len(self.entries) - 1)


def write_checkpoint(
    path: Path, identity: RunIdentity, progress: Progress | None, constants: list[object], tuning: Any = None
) -> None:
    """`tuning` is that of a run which chooses its penalty. It has no `progress` until it has chosen."""
    k = 0 if progress is None else progress.k
    with writing(path, "checkpoint", CHECKPOINT_VERSION, run_id=identity.run_id, k=k) as file:
        file["fingerprint"] = json.dumps(identity.fingerprint)
        file["portable_fingerprint"] = json.dumps(identity.portable())
        if identity.schemas is not None:
            file["schema"] = identity.schemas
        if identity.threads is not None:
            file.attrs["threads"] = identity.threads
        if progress is not None:
            _Encoder(file, constants).write(progress)
        if tuning is not None:
            _Encoder(file.create_group("tuning"), constants if progress is None else []).write(tuning)


def read_identity(path: Path) -> RunIdentity:
    with reading(path, "checkpoint", CHECKPOINT_VERSION) as file:
        portable = json.loads(file["portable_fingerprint"][()]) if "portable_fingerprint" in file else None
        schemas = file["schema"][()].decode() if "schema" in file else None
        fingerprint, threads = json.loads(file["fingerprint"][()]), int(file.attrs.get("threads", 0)) or None
        return RunIdentity(file.attrs["run_id"], fingerprint, lambda: portable, schemas, threads)


def _read(path: Path, group: str, constants: list[object], needs_state: bool) -> Any:
    with reading(path, "checkpoint", CHECKPOINT_VERSION) as file:
        if "tuning" in file and "objects" not in file[group]:
            return None
        try:
            return _Decoder(file[group], constants).root(needs_state)
        except (ValueError, TypeError, IndexError, RecursionError) as error:
            raise InputError(f"{path}: damaged checkpoint file ({error})") from None


def read_progress(path: Path, constants: list[object], *, needs_state: bool) -> Progress | None:
    """None if the penalty was still being chosen. The method's module must be imported, for its classes.

    Without `needs_state`, a method's state whose classes have since changed is read as None.
    """
    progress: Progress | None = _read(path, "/", constants, needs_state)
    return progress


def read_tuning(path: Path, constants: list[object]) -> Any:
    """A tuner's state whose classes have since changed is read as None, and the path begins again."""
    return _read(path, "tuning", constants, needs_state=False)
