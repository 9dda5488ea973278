"""The `convert` command for a file that workers cannot read in parts."""

import shlex
from typing import Any

from ncfista_cli.data.readers import formats
from ncfista_cli.data.source import Source


def _flag(key: str, value: Any) -> str:
    name = key.replace("_", "-")
    if isinstance(value, bool):
        return f"--{name}" if value else f"--no-{name}"
    text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
    return f"--{name}=" + ("tab" if text == "\t" else text)


def remedy(source: Source, may_be_ratings: bool) -> str:
    """It reads the file as the solve would. Without a layout, `convert` takes some tables for ratings."""
    options = source.options.model_dump(exclude_defaults=True, exclude={"file", "dataset"})
    ending = ", without the options" if options else ""
    if not may_be_ratings and formats.is_table_file(source):
        options.setdefault("layout", "matrix")
    output = source.path.with_name(source.path.name.partition(".")[0] + "-rows.h5")
    words = [str(source), "-o", str(output), *(_flag(key, value) for key, value in options.items())]
    return f"run `ncfista convert {shlex.join(words)}`, and refer to the new file{ending}"
