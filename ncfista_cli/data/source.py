"""A file to read, and its bytes or text whatever its compression and encoding."""

import contextlib
import importlib
import io
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO, Literal, NamedTuple, TypeAlias

import numpy as np

from ncfista_cli.data.encoding import declared_encoding
from ncfista_cli.data.memory import format_bytes, require
from ncfista_cli.errors import InputError, suggestion
from ncfista_cli.specs.references import FileRef

# What the caller is after. Only tables and libsvm files read differently for each. "incomplete" is a matrix
# that may have gaps, "observed" is that or ratings, and "any" is for `convert`.
Purpose: TypeAlias = Literal["array", "vector", "incomplete", "observed", "ids", "pairs", "table", "any"]

BLOCK_CHARACTERS = 2**22
MAX_LINE_CHARACTERS = 2**26
UNDECODED = re.compile("[\udc80-\udcff]")
_COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": "bz2", rb"\xfd7zXZ\x00": "lzma"}


class NotNumericError(InputError):
    """The array is sound, but holds text, records or nothing."""


class TextCellError(InputError):
    """A table has text where a number is needed."""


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
    # Of a table: its first rows, and this window's cells if they have been read ahead.
    sample: Any
    cells: Any
    # For what every window of the file needs.
    shared: dict[str, Any]


def _unwatched(share: float) -> None:
    pass


@dataclass
class Findings:
    """What a reader has decided on its own, so that nothing is left out or reinterpreted in silence."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # Of a table, each column's name and what became of it.
    columns: list[tuple[str, str]] = field(default_factory=list)
    # The array or sheet that was read.
    part: str = ""
    # Of a libsvm file, the index of the first feature.
    first_index: int | None = None


@dataclass(frozen=True)
class Source:
    path: Path
    dataset: str | None = None
    options: FileRef = field(default_factory=lambda: FileRef.model_validate({}))
    # Told the share of the file that has been read so far.
    progress: Callable[[float], None] = _unwatched
    found: Findings = field(default_factory=Findings)
    # Columns of a table to keep as text, and the numbering that a libsvm file must follow.
    text_columns: tuple[str, ...] = ()
    numbering: tuple[int | None, int] | None = None
    window: Window | None = None

    @property
    def first_row(self) -> int:
        return self.window.rows.start if self.window else 0

    @property
    def rows(self) -> range | None:
        return self.window and self.window.rows

    def once(self, name: str, read: Callable[[], Any]) -> Any:
        """What is the same for every window of the file."""
        shared = self.window.shared if self.window else {}
        if name not in shared:
            shared[name] = read()
        return shared[name]

    def portable(self) -> "Source":
        """For a process with another working directory."""
        return replace(self, path=self.path.absolute(), found=Findings())

    def __str__(self) -> str:
        return f"{self.path}:{self.dataset}" if self.dataset else str(self.path)

    def fault(self, cause: str, place: int | str | None = None) -> InputError:
        """The error for a fault at a line number, or at a place given in words."""
        place = f"line {place}" if isinstance(place, int) else place
        return InputError(f"{self}, {place}: {cause}" if place else f"{self}: {cause}")

    def note(self, fact: str) -> None:
        self.found.notes.append(f"{self}: {fact}")

    def warn(self, doubt: str) -> None:
        if f"{self}: {doubt}" not in self.found.warnings:
            self.found.warnings.append(f"{self}: {doubt}")

    def readable(self, name: str, warn: bool = True) -> str:
        """A name that can be printed and stored, even if its bytes are not in the file's encoding."""
        if name.isascii() or not UNDECODED.search(name):
            return name
        if warn:
            self.warn(
                f"names that are not {self.options.encoding or 'UTF-8'} are read as cp1252; set `encoding`"
            )
        return UNDECODED.sub(lambda byte: bytes([ord(byte[0]) & 255]).decode("cp1252", "replace"), name)

    def setting(self, *options: str) -> str:
        """The reference to write so that `options` apply, for use in a remedy."""
        return "{" + ", ".join((f"file: {self.path.name}", *options)) + "}"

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

    def text_blocks(self, first_line: int = 1, characters: int = 0) -> Iterator[tuple[int, str]]:
        """Runs of whole lines, each ended by a plain newline, with the number of the first.

        Bytes that are not UTF-8 become lone surrogates. They matter only if they end up in an id.
        """
        encoding = declared_encoding(self.head()) or self.options.encoding or "utf-8"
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


def _count_lines(block: str) -> int:
    """Several times faster than `str.count`."""
    return int(np.count_nonzero(np.frombuffer(block.encode(errors="replace"), np.uint8) == ord("\n")))


def numbered_lines(blocks: Iterable[tuple[int, str]]) -> Iterator[tuple[int, str]]:
    for first, block in blocks:
        yield from enumerate(block[:-1].split("\n"), first)
