"""Scans an xlsx sheet with regular expressions, since an XML parser would call Python for every element."""

import functools
import posixpath
import re
import string
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

import numpy as np

from ncfista_cli.data.files.source import Source
from ncfista_cli.data.readers.workbook.book import Book, checked_shape, reference, require_memory
from ncfista_cli.data.readers.workbook.zipped import NO_VALUE, Archive, Scan

# A cell is <c r="B2" t="type"><f>formula</f><v>value</v></c>. One that is only formatted has nothing inside.
_FILLED = re.compile(rb'<c r="(\w+)"[^>]*+(?<!/)>\s*<(?!/)')
_CELL = re.compile(rb'<c r="([A-Z]+)(\d+)"([^>]*+)(?<!/)>(.*?)</c\b', re.DOTALL)
_ERROR_TYPE = re.compile(rb"""t\s*=\s*["']e["']""")
_FORMULA = re.compile(rb"<f\b")
_VALUE = re.compile(rb"<(?:v|is)\b[^>]*>\s*([^<]*)")
_SHARED_TEXT = re.compile(rb"""t\s*=\s*["']s["'][^>]*>\s*<v\b[^>]*>\s*(\d+)""")
_ROW_OR_CELL = re.compile(rb"""<(row|c)\b(?=[^>]*?\sr\s*=\s*["']\$?([A-Za-z]*)\$?(\d+)|)""")


def open_xlsx(source: Source, archive: Archive) -> Book:
    texts = _without_prefixes(archive.xml("xl/sharedStrings.xml"))
    # calamine reserves room for the declared number of texts as it opens the file.
    if declared := re.search(rb"<sst\b[^>]*\suniqueCount\s*=\s*.(\d+)", texts):
        require_memory(source, 32 * int(declared[1]), "its list of texts")
    text_sizes = [len(text) for text in re.split(rb"<si\b", texts)[1:]]

    def scan(name: str) -> Scan:
        xml = _with_references(_without_prefixes(archive.xml(_member_of(archive, name))))
        text_bytes = sum(text_sizes[int(number)] for number in _SHARED_TEXT.findall(xml))
        return Scan(checked_shape(source, name, _places(xml), text_bytes), _errors(source, xml), [])

    return archive.book(scan)


def _member_of(archive: Archive, name: str) -> str:
    sheets = ElementTree.fromstring(archive.xml("xl/workbook.xml")).iterfind(".//{*}sheet")
    (sheet,) = (sheet for sheet in sheets if sheet.get("name") == name)
    (link,) = (value for key, value in sheet.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.xml("xl/_rels/workbook.xml.rels"))
    (target,) = (each.attrib["Target"] for each in links if each.get("Id") == link)
    return target.lstrip("/") if target.startswith(("/", "xl/")) else posixpath.normpath(f"xl/{target}")


def _without_prefixes(xml: bytes) -> bytes:
    """Some writers put <x:c> for <c>."""
    for prefix in set(re.findall(rb"xmlns:([\w.-]+)\s*=\s*\S*?spreadsheetml/(?:2006/)?main", xml)):
        xml = xml.replace(b"<%b:" % prefix, b"<").replace(b"</%b:" % prefix, b"</")
    return xml


def _with_references(xml: bytes) -> bytes:
    """Make every cell start with its reference. A row or cell that has none follows the one before."""
    row, column = -1, -1

    def with_reference(tag: re.Match[bytes]) -> bytes:
        nonlocal row, column
        name, letters, number = tag.groups()
        if name == b"row":
            row, column = int(number) - 1 if number else row + 1, -1
            return tag[0]
        column = _column_number(letters.upper()) if letters else column + 1
        return b'<c r="%b"' % reference(int(number) - 1 if number else row, column).encode()

    return _ROW_OR_CELL.sub(with_reference, xml) if re.search(rb'<c\b(?! r="[A-Z]+\d+")', xml) else xml


@functools.cache
def _column_number(letters: bytes) -> int:
    return sum(26**k * (letter - ord("A") + 1) for k, letter in enumerate(reversed(letters))) - 1


def _places(xml: bytes) -> Any:
    references = b" ".join(_FILLED.findall(xml))
    rows = np.fromstring(references.translate(None, string.ascii_uppercase.encode()), int, sep=" ") - 1
    letters = references.translate(None, string.digits.encode()).split()
    return np.column_stack([rows, np.fromiter(map(_column_number, letters), int)])


def _cells_with(
    pattern: re.Pattern[bytes], xml: bytes
) -> Iterator[tuple[tuple[int, int], bytes, bytes | None]]:
    """The place, attributes and stored value of each. Going back from the pattern spares all other cells."""
    for found in pattern.finditer(xml):
        cell = _CELL.match(xml, xml.rfind(b'<c r="', 0, found.start()))
        if cell and found.start() < cell.end():
            value = _VALUE.search(cell[4])
            yield (int(cell[2]) - 1, _column_number(cell[1])), cell[3], value[1] if value else None


def _errors(source: Source, xml: bytes) -> dict[tuple[int, int], str]:
    """Error cells and formulas without a value. Warns if the formulas seem never to have been computed."""
    errors, results = {}, set()
    for place, attributes, value in _cells_with(_ERROR_TYPE, xml):
        if value and _ERROR_TYPE.search(attributes):
            errors[place] = value.strip().decode()
    for place, attributes, value in _cells_with(_FORMULA, xml):
        # Only a formula whose type is text can have an empty result.
        if value or (value is not None and b"str" in attributes.lower()):
            results.add(value)
        else:
            errors[place] = NO_VALUE
    if results == {b"0"}:
        source.warn(
            "every formula has the stored value 0; if they were never computed, open and save the file"
        )
    return errors
