"""YAML as plain data with line numbers.

PyYAML only parses here. Values are built from its events, because its own constructor follows YAML 1.1
(`1e-7` is text, `010` is eight, `no` is false), lets a repeated key win, and sets no limits.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from ncfista_cli.data.files.source import declared_encoding
from ncfista_cli.data.memory import format_bytes
from ncfista_cli.errors import InputError

MAX_BYTES = 16 * 2**20
MAX_DEPTH = 32
MAX_VALUES = 2_000_000

_TOO_DEEP = f"lists and mappings are nested more than {MAX_DEPTH} deep"
_INTEGER = re.compile(r"[-+]?[0-9]{1,300}")
_FLOAT = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS: dict[str, Any] = {"": None, "~": None, "null": None, "true": True, "false": False}
_WORDS |= {word: float(word.replace(".", "")) for word in (".inf", "+.inf", "-.inf", ".nan")}
_STANDARD_TAG = "tag:yaml.org,2002:"
_HARMLESS_TAGS = {None, "!"} | {
    _STANDARD_TAG + name for name in ("str", "int", "float", "bool", "null", "seq", "map")
}


@dataclass
class _Node:
    value: Any
    line: int
    children: dict[str | int, "_Node"] = field(default_factory=dict)
    # Both count what aliases stand for, which is what any later walk over the data pays.
    size: int = 1
    height: int = 0


@dataclass(frozen=True)
class YamlDocument:
    path: Path
    data: dict[str, Any]
    _root: _Node = field(repr=False)

    def line_of(self, keys: tuple[str | int, ...]) -> int | None:
        """The line of a key, or of the nearest enclosing key that is there."""
        node, line = self._root, None
        for key in keys:
            if key not in node.children:
                break
            node = node.children[key]
            line = node.line
        return line


def load_yaml(path: Path) -> YamlDocument:
    try:
        with path.open("rb") as stream:
            raw = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: larger than {format_bytes(MAX_BYTES)}; keep large arrays in a data file")
    if raw.startswith((b"\x89HDF", b"\x93NUMPY", b"PK\x03\x04", b"\x1f\x8b", b"MATLAB ")):
        raise InputError(f"{path}: this is a data file; give the YAML file that refers to it")
    # Bytes of a legacy code page do no harm in a comment. In a value they are reported.
    text = raw.decode(declared_encoding(raw) or "utf-8", errors="replace")
    root = _parse(re.sub(r"\r{1,2}\n|\r", "\n", text).rstrip("\x1a"), str(path))
    if not isinstance(root.value, dict):
        found = "is empty" if root.value is None else "is not a mapping"
        raise InputError(
            f"{path}: the file {found}; expected `key: value` lines, with a space after the colon"
        )
    return YamlDocument(path, root.value, root)


def parse_value(text: str) -> Any:
    """The VALUE of `--set KEY=VALUE`: a list, mapping or quoted text as in YAML, or else one plain value."""
    text = text.strip()
    if text.startswith(("[", "{", '"', "'")):
        return _parse(text.encode(errors="replace").decode(), f"the value {text[:60]!r}").value
    return _plain_value(text)


def _plain_value(text: str) -> Any:
    if _INTEGER.fullmatch(text):
        return int(text)
    return float(text) if _FLOAT.fullmatch(text) else _WORDS.get(text.lower(), text)


def _parse(text: str, name: str) -> _Node:
    def refuse(found: re.Match[str] | None, cause: str) -> None:
        if found:
            line = text.count("\n", 0, found.start()) + 1
            raise InputError(f"{name}, line {line}: {cause}")

    refuse(re.search(r"(?m)^ *\t[ \t]*[^\s#]", text), "a tab indents this line; use spaces")
    refuse(
        re.search(r"(?m)^ *[\xa0\u3000]", text), "a non-breaking or wide space indents this line; use spaces"
    )
    refuse(re.search(r"(?m)^[ \w.-]+:\xa0", text), "a non-breaking space follows the colon; type a plain one")
    refuse(
        yaml.reader.Reader.NON_PRINTABLE.search(text),
        "holds a control character; save it as plain UTF-8 text",
    )
    # Tabs that indent nothing (blank lines, comments) are only clutter.
    text = re.sub(r"(?m)^[ \t]+(?=#|$)", "", text)
    try:
        return _Builder(yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)), name).document()
    except yaml.MarkedYAMLError as error:
        where = f"{name}, line {error.problem_mark.line + 1}" if error.problem_mark else name
        began = f" ({error.context}, from line {error.context_mark.line + 1})" if error.context_mark else ""
        hint = "check the indentation, brackets and quotes"
        if "nesting depth" in str(error.problem):
            raise InputError(f"{where}: {_TOO_DEEP}") from None
        if "escape" in str(error.problem) or "hex" in str(error.problem):
            hint = "write a path that has backslashes in single quotes"
        raise InputError(f"{where}: not valid YAML: {error.problem}{began}; {hint}") from None


class _Builder:
    def __init__(self, events: Iterator[Any], name: str) -> None:
        self.events, self.name = events, name
        self.anchors: dict[str, _Node] = {}

    def fault(self, event: Any, cause: str) -> InputError:
        return InputError(f"{self.name}, line {event.start_mark.line + 1}: {cause}")

    def document(self) -> _Node:
        root = _Node(None, 1)
        for event in self.events:
            if isinstance(event, yaml.NodeEvent) and (node := self.node(event, 0)).value is not None:
                if root.value is not None:
                    raise self.fault(event, "a second YAML document starts here; keep one to a file")
                root = node
        return root

    def node(self, event: Any, depth: int) -> _Node:
        line = event.start_mark.line + 1
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.fault(
                    event, f"*{event.anchor} names no finished anchor; quote text that starts with *"
                )
            target = self.anchors[event.anchor]
            self.check_depth(event, depth + target.height)
            return _Node(target.value, line, target.children, target.size, target.height)
        if event.tag not in _HARMLESS_TAGS:
            tag = event.tag.replace(_STANDARD_TAG, "!!")
            raise self.fault(
                event, f"the tag {tag} is not allowed; write plain numbers, text, lists and mappings"
            )
        if isinstance(event, yaml.ScalarEvent):
            node = _Node(self.scalar(event), line)
        else:
            self.check_depth(event, depth + 1)
            node = self.collection(event, depth + 1)
        if event.anchor:
            self.anchors[event.anchor] = node
        return node

    def check_depth(self, event: Any, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise self.fault(event, _TOO_DEEP)

    def scalar(self, event: Any) -> Any:
        if "\ufffd" in event.value:
            raise self.fault(event, f"{event.value[:60]!r} is not valid UTF-8; save the file as UTF-8")
        if not event.style and event.value.startswith(("“", "‘", "„")):
            raise self.fault(event, f"{event.value[:60]} has typographic quotes; use straight ones or none")
        is_text = event.tag == _STANDARD_TAG + "str" or (event.style and not event.tag)
        return event.value if is_text else _plain_value(event.value.strip())

    def collection(self, start: Any, depth: int) -> _Node:
        is_list = isinstance(start, yaml.SequenceStartEvent)
        node = _Node(None, start.start_mark.line + 1, height=1)
        while not isinstance(event := next(self.events), yaml.CollectionEndEvent):
            if is_list:
                child = node.children[len(node.children)] = self.node(event, depth)
            else:
                key = self.key(event, node)
                child = node.children[key] = self.node(next(self.events), depth)
                child.line = event.start_mark.line + 1
            node.size += child.size
            node.height = max(node.height, child.height + 1)
            if node.size > MAX_VALUES:
                raise self.fault(
                    event,
                    f"with aliases expanded, this holds at least {node.size:,} values and the limit is "
                    f"{MAX_VALUES:,}; keep large arrays in a data file",
                )
        if is_list:
            node.value = [child.value for child in node.children.values()]
        else:
            self.merge(start, node)
            node.value = {key: child.value for key, child in node.children.items()}
        return node

    def key(self, event: Any, mapping: _Node) -> str:
        if not isinstance(event, yaml.ScalarEvent):
            raise self.fault(event, "a key must be a plain word")
        key = str(event.value).strip()
        if key in mapping.children:
            first = mapping.children[key].line
            raise self.fault(event, f"duplicate key '{key}', first given on line {first}; remove one")
        return key

    def merge(self, start: Any, mapping: _Node) -> None:
        """Apply `<<: *anchor`. The mapping's own keys win, then the earlier anchors'."""
        if (merged := mapping.children.pop("<<", None)) is None:
            return
        for source in merged.children.values() if isinstance(merged.value, list) else [merged]:
            if not isinstance(source.value, dict):
                raise self.fault(start, "`<<` merges only mappings")
            for key, child in source.children.items():
                mapping.children.setdefault(key, child)
