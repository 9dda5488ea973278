"""A file to read, and its bytes or text whatever its compression and encoding."""

import codecs
import contextlib
import importlib
import io
import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO, Literal, NamedTuple, TypeAlias

import numpy as np

from ncfista_cli.data.diagnostics import Remedy, Reporter
from ncfista_cli.data.memory import format_bytes, require
from ncfista_cli.data.schema import Notation, Schema
from ncfista_cli.errors import InputError, suggestion
from ncfista_cli.linalg.spread import Workers
from ncfista_cli.specs.references import FileRef

# What the caller is after; only tables and libsvm files read differently for each. "incomplete" is a
# matrix that may have missing entries. In a "masked" one, even an empty row keeps its place. "observed"
# is that or ratings, "labels" are numbers or classes, and "any" is for `convert` and `init`.
Purpose: TypeAlias = Literal[
    "array", "vector", "incomplete", "masked", "observed", "ids", "pairs", "labels", "table", "any"
]

BLOCK_CHARACTERS = 2**22
MAX_LINE_CHARACTERS = 2**26
UNDECODED = re.compile("[\udc80-\udcff]")
_COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": "bz2", rb"\xfd7zXZ\x00": "lzma"}
_PARQUET_PART = re.compile(r"[^._].*\.(parquet|parq|pq)")
# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8-sig",
}


class NotInParts(InputError):
    """Workers cannot each read their own rows of this."""


class Extent(NamedTuple):
    """The size of what a file holds, known without reading it."""

    rows: int
    width: int
    entries: int
    is_table: bool = False
    # Of a sparse matrix, the entries before each row.
    starts: Any = None


class Window(NamedTuple):
    """The only rows that are to be read."""

    rows: range
    of_rows: int
    # This window's cells, if they have been read ahead.
    cells: Any
    # What every window of the file needs, by name.
    shared: dict[str, Any]


@dataclass
class Findings:
    """What reading a file has shown, besides its content."""

    # The array or sheet that was read.
    part: str = ""
    # Of a libsvm file, the index of the first feature.
    first_index: int | None = None
    # The schema that `convert` stored in the file, and the one by which the file was read.
    converted: Schema | None = None
    schema: Schema | None = None


def _unwatched(share: float) -> None:
    pass


@dataclass(frozen=True)
class Source(Reporter):
    path: Path
    dataset: str | None = None
    options: FileRef = field(default_factory=lambda: FileRef.model_validate({}))
    purpose: Purpose = "array"
    # The file's own schema, if it has been read before. Or else that of the training data, which it follows.
    schema: Schema | None = None
    like: Schema | None = None
    # Of the training data, for a libsvm file, which does not state its own.
    width: int | None = None
    # Told the share of the file that has been read so far.
    progress: Callable[[float], None] = _unwatched
    found: Findings = field(default_factory=Findings)
    # Who reads it in windows, and the window. A worker has the absolute path, and the name for messages.
    workers: Workers | None = None
    window: Window | None = None
    shown: str = ""
    # The array itself, if the reference spells it out.
    inline: Any = None
    # The user's own options, if `options` now holds only those that remain to be applied.
    given_before: dict[str, Any] | None = None

    def __str__(self) -> str:
        return self.shown or (f"{self.path}:{self.dataset}" if self.dataset else str(self.path))

    @property
    def first_row(self) -> int:
        return self.window.rows.start if self.window else 0

    @property
    def rows(self) -> range | None:
        return self.window and self.window.rows

    @property
    def known(self) -> Schema | None:
        return self.schema or self.like

    @property
    def given(self) -> dict[str, Any]:
        return given_options(self.options) if self.given_before is None else self.given_before

    @property
    def origin(self) -> str | None:
        """The file, and the array or sheet in it."""
        return (
            None
            if self.inline is not None
            else f"{self.path.resolve()}:{self.found.part or self.dataset or ''}"
        )

    def notation(self, decimal: str = ".") -> Notation:
        """With the missing values that the reference declares, and those declared for the training data."""
        missing, not_missing = list(self.options.missing or []), list(self.options.not_missing or [])
        for schema in filter(None, (self.known, self.found.converted)):
            missing += schema.notation.missing
            not_missing += schema.notation.not_missing
        return Notation(decimal, tuple(dict.fromkeys(missing)), tuple(dict.fromkeys(not_missing)))

    def recorded_schema(self) -> Schema | None:
        """Once it has been read. An array has one only if new rows must follow it in something."""
        found, notation = self.found, self.notation()
        if found.schema or not (found.converted or notation.missing or found.first_index is not None):
            return found.schema
        schema = found.converted or Schema("array")
        notation = replace(notation, decimal=schema.notation.decimal)
        return replace(schema, notation=notation, options=self.given, first_index=found.first_index)

    def once(self, name: str, read: Callable[[], Any]) -> Any:
        """What is the same for every window of the file."""
        shared = self.window.shared if self.window else {}
        if name not in shared:
            shared[name] = read()
        return shared[name]

    def afresh(self, **changes: Any) -> "Source":
        """A copy for another reading, with findings and diagnostics of its own."""
        return replace(self, found=Findings(), diagnostics=[], **changes)

    def portable(self) -> "Source":
        """The same source, in a form that a process with another working directory can open."""
        return self.afresh(path=self.path.absolute(), shown=str(self), workers=None)

    def readable(self, text: str) -> str:
        """Text that can be printed and stored, even if its bytes are not in the file's encoding."""
        if not is_undecoded(text):
            return text
        encoding = self.options.encoding or "UTF-8"
        self.warn(f"names that are not {encoding} are read as cp1252", Remedy("set {}", "encoding"))
        return as_cp1252(text)

    def choose(self, names: list[str]) -> str:
        """Which of the file's arrays is meant. A file with only one needs no name."""
        if not names:
            raise InputError(f"{self.path}: holds no arrays")
        wanted = (self.dataset or "").strip("/")
        if wanted in names:
            return wanted
        if wanted:
            hint = suggestion(f"/{wanted}", [f"/{name}" for name in names[:200]])
            raise InputError(f"{self.path}: has no array /{wanted}; {hint}")
        if len(names) > 1:
            listed = ", ".join(f"/{name}" for name in names[:20])
            raise self.fault(f"holds several arrays ({listed}); name one, as in {self.path.name}:/{names[0]}")
        return names[0]

    @contextlib.contextmanager
    def decoding(self, kind: str) -> Iterator[None]:
        """Blame the file for whatever a library's decoder raises; on damaged input that can be anything."""
        try:
            yield
        except InputError:
            raise
        except MemoryError:
            raise self.fault("does not fit in the memory available to this job") from None
        # A panic in a library written in Rust is no Exception.
        except BaseException as error:
            if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
                raise
            raise self.fault(f"truncated or damaged {kind} ({error}); copy or write it again") from None

    @contextlib.contextmanager
    def _opened(self) -> Iterator[tuple[BinaryIO, BinaryIO]]:
        """The file as stored, and its content, which is another stream if it is compressed."""
        with contextlib.ExitStack() as stack:
            try:
                stored = stack.enter_context(self.path.open("rb"))
                magic = stored.peek(10)
            except OSError as error:
                raise InputError(f"{self.path}: cannot be read: {error.strerror}") from None
            module = next((name for mark, name in _COMPRESSIONS.items() if re.match(mark, magic)), None)
            yield (
                stored,
                stack.enter_context(importlib.import_module(module).open(stored)) if module else stored,
            )

    def head(self, size: int = 4096) -> bytes:
        with self._opened() as (_, content), self.decoding("compressed file"):
            return content.read(size)

    def is_compressed(self) -> bool:
        with self._opened() as (stored, content):
            return content is not stored

    def seekable(self) -> Any:
        """What a binary reader opens: the path, or the content in memory if the file is compressed."""
        with self._opened() as (stored, content), self.decoding("compressed file"):
            if content is stored:
                return self.path
            unpacked = io.BytesIO()
            while piece := content.read(2**24):
                require(unpacked.tell(), f"{self}: unpacking the rest")
                unpacked.write(piece)
            unpacked.seek(0)
            return unpacked

    def _encoding(self) -> str:
        head = self.head(2**20)
        if encoding := declared_encoding(head) or self.options.encoding:
            return encoding
        earlier = self.known and (self.known.options or {}).get("encoding")
        # The last character may be cut in two.
        is_utf8 = not earlier or not is_undecoded(head.decode(errors="surrogateescape")[:-3])
        return "utf-8" if is_utf8 else str(earlier)

    def text_blocks(self, first_line: int = 1, characters: int = 0) -> Iterator[tuple[int, str]]:
        """Runs of whole lines, each ended by a plain newline, with the number of the first.

        Bytes that are not UTF-8 become lone surrogates. They matter only if they end up in an id.
        """
        encoding = self._encoding()
        size, line = max(1, self.path.stat().st_size), 1
        characters = min(max(characters, BLOCK_CHARACTERS), 2 * MAX_LINE_CHARACTERS)
        with self._opened() as (stored, content):
            try:
                text = io.TextIOWrapper(content, encoding, "surrogateescape")
            except (LookupError, ValueError):
                raise self.fault(
                    f"unknown encoding {encoding!r}; examples are cp1252 and shift_jis"
                ) from None
            while True:
                with self.decoding(f"{encoding} text" if content is stored else "compressed file"):
                    block, rest = text.read(characters), text.readline(MAX_LINE_CHARACTERS)
                if len(rest) == MAX_LINE_CHARACTERS:
                    raise self.fault(
                        f"a line is longer than {format_bytes(len(rest))}", line + block.count("\n")
                    )
                # Files joined end to end carry byte-order marks inside, and DOS ended a file with Ctrl-Z.
                if not (block := (block + rest).replace("\ufeff", "").rstrip("\x1a")):
                    return
                if (at := block.find("\0")) >= 0:
                    cause = "holds zero bytes: it is damaged, or neither text nor a known array format"
                    raise self.fault(cause, line + block.count("\n", 0, at))
                block = block if block.endswith("\n") else block + "\n"
                if wanted := block.split("\n", first_line - line)[-1] if line < first_line else block:
                    yield max(line, first_line), wanted
                line += _count_lines(block)
                self.progress(stored.tell() / size)


def given_options(reference: FileRef) -> dict[str, Any]:
    """Those that say how to read the file."""
    return reference.model_dump(mode="json", exclude_defaults=True, exclude={"file", "dataset", "duplicates"})


def files_in(path: Path) -> list[Path]:
    """The file itself, or the parts of a folder of Parquet files, without its writer's hidden ones."""
    if not path.is_dir():
        return [path]
    found = []
    for folder, folders, names in os.walk(path):
        # Only folders such as `year=2024` belong to the table.
        folders[:] = [name for name in folders if "=" in name and not name.startswith(".")]
        found += [Path(folder, name) for name in names if _PARQUET_PART.fullmatch(name)]
    return sorted(found, key=natural_order)


def natural_order(path: Path) -> tuple[list[list[Any]], str]:
    """A sort key that puts s2 before s10."""
    pieces = (re.split(r"([0-9]+)", part.casefold()) for part in path.parts)
    return [[int(piece) if k % 2 else piece for k, piece in enumerate(part)] for part in pieces], str(path)


def declared_encoding(head: bytes) -> str | None:
    """What a byte-order mark says, or the zero in every other byte of UTF-16 without one."""
    for marks, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(marks):
            return encoding
    even, odd = head[0:512:2].count(0), head[1:512:2].count(0)
    if max(even, odd) > len(head[:512]) / 4 and min(even, odd) <= max(even, odd) / 10:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def is_undecoded(text: str) -> bool:
    return not text.isascii() and UNDECODED.search(text) is not None


def as_cp1252(text: str) -> str:
    return UNDECODED.sub(lambda byte: bytes([ord(byte[0]) & 255]).decode("cp1252", "replace"), text)


def _count_lines(block: str) -> int:
    """Several times faster than `str.count`."""
    return int(np.count_nonzero(np.frombuffer(block.encode(errors="replace"), np.uint8) == ord("\n")))


def numbered_lines(blocks: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    for first, block in blocks:
        yield from enumerate(block[:-1].split("\n"), first)
