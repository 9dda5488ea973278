"""The least that makes an ods or an xls file, written from the formats' specifications."""

import struct
import zipfile

_SPACES = " ".join(
    f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in ("office", "table", "text")
)


def ods_cell(value, attributes=""):
    if isinstance(value, str):
        inside = f'office:value-type="string"><text:p>{value}</text:p>'
    else:
        inside = ">" if value is None else f'office:value-type="float" office:value="{value}">'
    return f"<table:table-cell {attributes} {inside}</table:table-cell>"


def ods_row(*cells, repeats=1):
    inside = "".join(cell if str(cell).startswith("<") else ods_cell(cell) for cell in cells)
    return f'<table:table-row table:number-rows-repeated="{repeats}">{inside}</table:table-row>'


def save_ods(path, *rows):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {_SPACES}><office:body><office:spreadsheet>"
            f'<table:table table:name="S">{"".join(rows)}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )


def record(kind, layout="", *fields):
    return struct.pack(f"<HH{layout}", kind, struct.calcsize(f"<{layout}"), *fields)


def xls_cell(row, column, value):
    if isinstance(value, str):
        return record(0x204, f"HHHHB{len(value)}s", row, column, 0, len(value), 0, value.encode())
    return record(0x203, "HHHd", row, column, 0, value)


def save_xls(path, rows, *records, formats=b""):
    def part(kind, inside):
        return record(0x809, "HH12x", 0x600, kind) + inside + record(0x0A)

    def top(start):
        return part(5, formats + record(0x85, "IHBB1s", start, 0, 1, 0, b"S"))

    cells = [xls_cell(i, j, value) for i, row in enumerate(rows) for j, value in enumerate(row)]
    stream = (top(len(top(0))) + part(0x10, b"".join([*cells, *records]))).ljust(4096, b"\0")
    # Sector 0 holds the links, 1 the directory, and the next eight the stream.
    end, free = 0xFFFFFFFE, 0xFFFFFFFF
    header = struct.pack(
        "<8s16x5H10x8I",
        bytes.fromhex("d0cf11e0a1b11ae1"),
        0x3E,
        3,
        0xFFFE,
        9,
        6,
        1,
        1,
        0,
        4096,
        end,
        0,
        end,
        0,
    )
    links = struct.pack("<10I", 0xFFFFFFFD, end, *range(3, 10), end)
    entries = b"".join(
        struct.pack("<64sHBB3I36xIQ", name.encode("utf-16-le"), 2 * len(name) + 2, kind, 1, free, free, *rest)
        for name, kind, *rest in (("Root Entry", 5, 1, end, 0), ("Workbook", 2, free, 2, len(stream)))
    )
    sectors = (header + bytes(4)).ljust(512, b"\xff"), links.ljust(512, b"\xff"), entries.ljust(512, b"\0")
    path.write_bytes(b"".join(sectors) + stream)
