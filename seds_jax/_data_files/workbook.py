"""Finds the sheet, the header and the rows in an .xlsx workbook."""

import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree import ElementTree

from .._errors import InputError, import_extra
from .header import HEAD_ROWS, Merit, best_header, is_blank
from .table import Table, Unreadable, check_length
from .text import MAX_BYTES

# The XML namespaces of a usual workbook, by those of Excel's "Strict Open XML" format.
_MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
_FROM_STRICT = {
    b"http://purl.oclc.org/ooxml/spreadsheetml/main": _MAIN.encode(),
    b"http://purl.oclc.org/ooxml/officeDocument/relationships": (
        b"http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    ),
}
_SHARED_STRINGS = "xl/sharedStrings.xml"
_ESCAPED_UNDERSCORE = b"_x005F_"
_UNSAVED = Unreadable(
    "the cell holds a formula with no saved value: open the workbook in a spreadsheet program, "
    "and save it"
)
# A judgement: a sheet's XML is several times as long as the same table in CSV.
_MOST_UNPACKED_BYTES = 4 * MAX_BYTES
# A column with no header is kept only if one of the first so many columns, to its right, has one.
# So a stray cell far to the right adds no columns. The number is the width of an .xls sheet.
_MOST_UNNAMED_COLUMNS = 256


class _SheetRow(NamedTuple):
    """Holds one row of a sheet."""

    line: int
    cells: dict[int, Any]  # those that are not blank, by their column's number from 1
    is_hidden: bool


def _only_number_formats(styles: bytes) -> bytes:
    """Return a workbook's style sheet with only the part that tells a date from a number."""
    kept = ElementTree.Element(f"{{{_MAIN}}}styleSheet")
    for part in ElementTree.fromstring(styles):
        if part.tag.endswith(("}numFmts", "}cellXfs")):
            for style in part:
                attributes = {k: v for k, v in style.items() if k in ("numFmtId", "formatCode")}
                style.clear()
                style.attrib.update(attributes)
            kept.append(part)
    return bytes(ElementTree.tostring(kept))


def _simplified(archive: zipfile.ZipFile) -> io.BytesIO:
    """Return a copy of a workbook without what openpyxl refuses: strict namespaces, odd styles.

    An escaped underscore is spelt in a way that openpyxl leaves alone, so that it is decoded once.
    """
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as target:
        for name in archive.namelist():
            part = archive.read(name).replace(_ESCAPED_UNDERSCORE, _ESCAPED_UNDERSCORE.lower())
            for strict, usual in _FROM_STRICT.items():
                part = part.replace(strict, usual)
            target.writestr(name, _only_number_formats(part) if name == "xl/styles.xml" else part)
    return copy


def _rows(sheet: Any) -> Iterator[_SheetRow]:
    """Yield the rows of a read-only openpyxl sheet that are not blank."""
    # This parser is private, so pyproject.toml bounds openpyxl's version. The public interface
    # tells of hidden rows only if the whole workbook is loaded, and of unsaved formulas only on a
    # second reading. Measured with openpyxl 3.1.5, that took 2.6 times as long and 11 times the
    # memory for 20,000 rows of 10 columns. For 100 rows and one formatted cell at the foot of the
    # sheet it took 6 s and 480 MB, against 0.01 s and under 1 MB.
    from openpyxl.utils.escape import unescape
    from openpyxl.worksheet._reader import WorkSheetParser

    class Parser(WorkSheetParser):
        """Marks each formula that has no saved value, which would otherwise pass for a blank.

        It also decodes Excel's escapes in text, such as _x000D_ for a carriage return.
        """

        def parse_cell(self, element: Any) -> Any:
            cell = super().parse_cell(element)
            if cell["value"] is None and element.find(f"{{{_MAIN}}}f") is not None:
                # A formula that gives empty text has an empty value, of the type "str".
                has_value = element.find(f"{{{_MAIN}}}v") is not None
                if not (has_value and element.get("t") == "str"):
                    cell["value"] = _UNSAVED
            if isinstance(cell["value"], str) and "_x" in cell["value"]:
                cell["value"] = unescape(cell["value"])
            return cell

    book = sheet.parent
    with sheet._get_source() as source:
        parser = Parser(
            source,
            sheet._shared_strings,
            data_only=True,
            epoch=book.epoch,
            date_formats=book._date_formats,
            timedelta_formats=book._timedelta_formats,
        )
        for line, cells in parser.parse():
            is_hidden = parser.row_dimensions.pop(str(line), {}).get("hidden") in ("1", "true")
            filled = {c["column"]: c["value"] for c in cells if not is_blank(c["value"])}
            if filled:
                yield _SheetRow(line, filled, is_hidden)


def _find_header(book: Any, name: str, wanted: set[str]) -> tuple[str, int]:
    """Return the title of the sheet with the best header, and the header's place in its `_rows`."""
    merits: dict[str, Merit] = {}
    positions = {}
    for sheet in book.worksheets:
        top = itertools.islice(_rows(sheet), HEAD_ROWS)
        merit, position = best_header([(row.line, list(row.cells.values())) for row in top], wanted)
        merits[sheet.title] = merit
        positions[sheet.title] = position
    title = max(merits, key=lambda title: merits[title])
    best = merits[title]
    rivals = [other for other, merit in merits.items() if merit.matches == best.matches]
    if best.matches and len(rivals) > 1:
        raise InputError(
            f"{name} has these columns on the sheets {', '.join(map(repr, rivals))}: "
            "save the one you mean as a file of its own"
        )
    if not best.matches and not best.width:
        raise InputError(f"{name} is empty")
    return title, positions[title]


def _table_in(book: Any, name: str, wanted: set[str]) -> Table:
    """Return the table on that sheet of an openpyxl workbook which has the `wanted` headers."""
    title, position = _find_header(book, name, wanted)
    rows = itertools.islice(_rows(book[title]), position, None)
    header = next(rows).cells
    last_near = max((number for number in header if number <= _MOST_UNNAMED_COLUMNS), default=0)
    columns: dict[int, list[Any]] = {n: [] for n in sorted({*header, *range(1, last_near)})}
    lines = []
    hidden_count = 0
    for row in rows:
        if row.is_hidden:
            hidden_count += 1
        if not row.cells.keys().isdisjoint(columns):
            lines.append(row.line)
            check_length(len(lines), name)
            for number, cells in columns.items():
                cells.append(row.cells.get(number))
    if not lines:
        raise InputError(f"{name} has a header but no rows")
    headers = [str(header.get(number, "")).strip() for number in columns]
    table = Table(name, headers, list(columns.values()), lines)
    if hidden_count:
        table.notes.append(
            f"{hidden_count:,} rows of {name} are hidden or filtered out, and were read with the "
            "rest: delete them if they are not to count"
        )
    return table


def from_workbook(content: bytes, name: str, wanted: set[str]) -> Table:
    """Return the table in an .xlsx file. `wanted` has the `header_key` of each expected column."""
    openpyxl = import_extra("openpyxl", "excel")

    def read(file: io.BytesIO) -> Table:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            return _table_in(book, name, wanted)

    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(part.file_size for part in archive.infolist()) > _MOST_UNPACKED_BYTES:
            raise InputError(
                f"{name} unpacks to over the limit of {_MOST_UNPACKED_BYTES // 10**6:,} MB"
            )
        has_strings = _SHARED_STRINGS in archive.namelist()
        if has_strings and _ESCAPED_UNDERSCORE in archive.read(_SHARED_STRINGS):
            return read(_simplified(archive))
        try:
            return read(io.BytesIO(content))
        except InputError:
            raise
        except Exception:
            return read(_simplified(archive))
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in openpyxl with errors of every type
        raise InputError(
            f"{name} is not an .xlsx workbook, or is damaged ({error!s:.80}): "
            "save it again as .xlsx or CSV"
        ) from error
