"""From a reference to the file it names, or to the array it spells out."""

import os
import re
import unicodedata
from pathlib import Path

from ncfista_cli.data.files.source import Source, files_in
from ncfista_cli.data.readers.tenx import companions, matrix_in
from ncfista_cli.errors import InputError, suggestion
from ncfista_cli.specs.references import FileRef, Reference

NUMBER = re.compile(r"[-+]?(inf|infinity|nan|(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?)", re.IGNORECASE)
_FILE_SUFFIX = re.compile(
    r"\.(csv|tsv|txt|dat|data|np[yz]|mtx|mat|h5|hdf5|h5ad|nc|xlsx?|ods|parquet|svm|gz|bz2|xz)$", re.IGNORECASE
)


def source_of(ref: Reference, base: Path, default_file: str | None) -> Source:
    is_number = isinstance(ref, str) and NUMBER.fullmatch(ref) and not os.path.isfile(base / ref)
    if is_number or not isinstance(ref, str | FileRef):
        return Source(Path(), shown="inline data", inline=ref)
    if isinstance(ref, str):
        file, dataset = _split(ref, base, default_file)
        ref = FileRef.model_validate({"file": file, "dataset": dataset})
    elif ref.file and not ref.dataset:
        file, dataset = _split(ref.file, base, None)
    else:
        file, dataset = ref.file, ref.dataset
    file = file or default_file
    if not file:
        raise InputError(
            f"{dataset} is not a file, and no `data` file is set; write FILE:{dataset} or add `data:`"
        )
    path = _path(file, base)
    path = (os.path.isdir(path) and matrix_in(path)) or path
    if not _holds_data(path):
        raise InputError(f"{path}: {_why_absent(path, file, default_file)}")
    return Source(path, "/" + dataset.strip("/") if dataset and dataset.strip("/") else None, ref)


def _holds_data(path: Path) -> bool:
    return os.path.isfile(path) or (os.path.isdir(path) and bool(matrix_in(path) or files_in(path)))


def files_of(source: Source) -> list[Path]:
    """All the files that are read for this source."""
    if source.inline is not None:
        return []
    return [*files_in(source.path), *companions(source.path)]


def identity_of(source: Source) -> object:
    """It changes whenever the reference or one of its files does."""
    stats = ((path.resolve(), path.stat()) for path in files_of(source))
    files = ((path, s.st_ino, s.st_size, s.st_mtime_ns, s.st_ctime_ns) for path, s in stats)
    return repr((source.inline, source.dataset, source.options)), *files


def is_reference(text: str, base: Path, default_file: str | None) -> bool:
    """Whether it is meant as the name of an array, and not as that of a column."""
    file, dataset = _split(text, base, default_file)
    return bool(dataset or _FILE_SUFFIX.search(text) or (file and _holds_data(_path(file, base))))


def _path(file: str, base: Path) -> Path:
    path = base / os.path.expanduser(file.replace("\0", ""))
    # A problem file keeps working on the cluster, with Windows' backslashes or macOS's split accents.
    portable = (base / unicodedata.normalize(form, file.replace("\\", "/")) for form in ("NFC", "NFD"))
    return next(filter(os.path.exists, (path, *portable)), path)


def _split(text: str, base: Path, default_file: str | None) -> tuple[str | None, str | None]:
    """(file, dataset). What exists on disk decides, since a path may start with / or hold a colon."""
    if _holds_data(_path(text, base)):
        return text, None
    for colon in re.finditer(":", text[:4096]):
        if os.path.isfile(_path(text[: colon.start()], base)):
            return text[: colon.start()], text[colon.end() :].strip()
    file, _, dataset = text.rpartition(":/")
    if len(file) > 1:
        return file, dataset
    is_dataset = text.startswith("/") and not (
        _FILE_SUFFIX.search(text) and (not default_file or "/" in text[1:])
    )
    return (None, text) if is_dataset else (text, None)


def _why_absent(path: Path, written: str, default_file: str | None) -> str:
    if os.path.isdir(path):
        return "is a folder, but not one of Parquet or 10x Genomics files; `ncfista convert` reads images"
    if os.path.exists(path):
        return "is not a regular file; save the data to one"
    if default_file and written.isidentifier():
        return f"no such file; for an array in {default_file}, write /{written}"
    try:
        hint = suggestion(path.name, os.listdir(path.parent)[:2000])
    except (OSError, ValueError):
        hint = ""
    return "no such file; " + (
        hint if hint.endswith("?") else "relative paths start at the problem file's folder"
    )
