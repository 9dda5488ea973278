"""Run the examples of the manual, and write their outputs and pictures into its pages.

The blocks of a page run in order, in one scratch folder that looks like a checkout:

- A `yaml` or `python` block whose first line is a comment with a file's name is saved as that file. Every
  YAML block must be such a file. One that no later command names is solved.
- Any other `python` block is run, and so is an `sh` block, unless it begins with make or pip.
- A `diff` block, whose first line names a file, changes that file in a copy of the package.
- A `text` block directly after a block that runs holds its output.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md")), *sorted((ROOT / "formats").glob("*.md"))]
BLOCK = re.compile(
    r"^```(?P<language>sh|python|yaml|diff)\n(?P<code>.*?)^```\n(\n```text\n(?P<output>.*?)^```\n)?",
    re.M | re.S,
)
_FILE_NAME = re.compile(r"# (\S+\.(?:yaml|py))\n")
# On a terminal these are the live view, which vanishes when the run ends.
_PROGRESS = re.compile(r"^(choosing the penalty|(path|k|solves)=|[\w-]+: target |\[?\d+/\d+\]? ).*\n", re.M)


def _output(command, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    variables = os.environ | {"PATH": path, "PYTHONPATH": f"{folder}{os.pathsep}{ROOT}", "PYTHONUTF8": "1"}
    done = subprocess.run(
        command, cwd=folder, env=variables, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )
    output = done.stdout.decode().replace("\r\n", "\n")
    if done.returncode:
        raise RuntimeError(f"{command[-1]}\nended with the exit code {done.returncode}:\n{output}")
    return _PROGRESS.sub("", output).replace(f"{folder}{os.sep}", "")


def _apply(diff, folder):
    name, *lines = diff.splitlines(keepends=True)
    path = folder / name.removeprefix("---").strip()
    old, new = ("".join(line[1:] or "\n" for line in lines if line[0] != sign) for sign in "+-")
    if (text := path.read_text(encoding="utf-8")).count(old) != 1:
        raise RuntimeError(f"this change no longer fits:\n{diff}")
    path.write_text(text.replace(old, new), encoding="utf-8")


def _run(block, folder):
    """The block's output."""
    language, code = block["language"], block["code"]
    if language == "diff":
        return _apply(code, folder)
    if language == "sh":
        return None if code.startswith(("make ", "pip ")) else _output(["bash", "-ec", code], folder)
    if named := _FILE_NAME.match(code):
        (folder / named[1]).parent.mkdir(parents=True, exist_ok=True)
        (folder / named[1]).write_text(code, encoding="utf-8")
        is_used = any(named[1] in later["code"] for later in BLOCK.finditer(block.string, block.end()))
        is_due = language == "yaml" and not is_used
        return _output(["ncfista", "solve", "--local", named[1]], folder) if is_due else None
    if language == "yaml":
        raise RuntimeError(f"this block must be a whole file, with its name in a first comment:\n{code}")
    return _output([sys.executable, "-c", code], folder)


def with_outputs(page, folder):
    """The text of the page with fresh outputs. Its pictures are left in the folder."""
    text = page.read_text(encoding="utf-8")
    for name in ("sample_problems", "examples", *(["ncfista_cli"] if "```diff" in text else [])):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("real_data"))

    def refreshed(block):
        output = _run(block, folder)
        if block["output"] is None or output is None:
            return block[0]
        return f"{block.string[block.start() : block.start('output')]}{output}```\n"

    return BLOCK.sub(refreshed, text)


def main():
    for page in [Path(name) for name in sys.argv[1:]] or PAGES:
        with tempfile.TemporaryDirectory() as scratch:
            page.write_text(text := with_outputs(page, Path(scratch).resolve()), encoding="utf-8")
            for picture in map(Path, re.findall(r"!\[.*?\]\((.*?)\)", text)):
                if (made := Path(scratch, picture.name)).exists():
                    shutil.copyfile(made, page.parent / picture)


if __name__ == "__main__":
    main()
