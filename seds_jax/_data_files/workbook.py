"""Finds the sheet, the header and the rows in an .xlsx workbook."""

import functools
import io
import itertools
import warnings
import zipfile
from collections.abc import Callable, Iterator
from typing import Any
from xml.etree import ElementTree

from .._errors import InputError, import_extra
from .header import HEAD_ROWS, best_header, is_blank
from .table import Table, Unreadable, check_length
from .text import MAX_BYTES

_MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
_FROM_STRICT = {
    b"http://purl.oclc.org/ooxml/spreadsheetml/main": _MAIN.encode(),
    b"http://purl.oclc.org/ooxml/officeDocument/relationships": (
        b"http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    ),
}
_UNSAVED = Unreadable(
    "the cell holds a formula with no saved value: open the workbook in a spreadsheet program, "
    "and save it"
)
_Row = tuple[int, dict[int, Any]]
_MOST_UNPACKED = 4 * MAX_BYTES
_UNNAMED_COLUMNS = 256  # a column with no header counts only among so many, and left of a header


def _number_formats(styles: bytes) -> bytes:
    """A style sheet with only what tells a date from a number."""
    kept = ElementTree.Element(f"{{{_MAIN}}}styleSheet")
    for part in ElementTree.fromstring(styles):
        if part.tag.endswith(("}numFmts", "}cellXfs")):
            for style in part:
                attributes = {k: v for k, v in style.items() if k in ("numFmtId", "formatCode")}
                style.clear()
                style.attrib.update(attributes)
            kept.append(part)
    return bytes(ElementTree.tostring(kept))


def _plain(archive: zipfile.ZipFile) -> io.BytesIO:
    """The workbook in the usual namespaces, and without the styles that openpyxl may refuse."""
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as target:
        for name in archive.namelist():
            part = archive.read(name)
            for strict, usual in _FROM_STRICT.items():
                part = part.replace(strict, usual)
            target.writestr(name, _number_formats(part) if name == "xl/styles.xml" else part)
    return copy


def _rows(sheet: Any, hidden: list[int]) -> Iterator[_Row]:
    """Each row's cells by their column. openpyxl's own rows are padded out to the last cell."""
    from openpyxl.worksheet._reader import WorkSheetParser

    class Parser(WorkSheetParser):
        def parse_cell(self, element: Any) -> Any:
            cell = super().parse_cell(element)
            # A formula that gives empty text has an empty value, of the type "str".
            is_text = element.get("t") == "str" and element.find(f"{{{_MAIN}}}v") is not None
            if cell["value"] is None and not is_text and element.find(f"{{{_MAIN}}}f") is not None:
                cell["value"] = _UNSAVED
            return cell

    book = sheet.parent
    with sheet._get_source() as source:
        dates = book.epoch, book._date_formats, book._timedelta_formats
        parser = Parser(source, sheet._shared_strings, True, *dates)
        for line, cells in parser.parse():
            shape = parser.row_dimensions.pop(str(line), {})
            if row := {c["column"]: c["value"] for c in cells if not is_blank(c["value"])}:
                hidden.extend([line] * (shape.get("hidden") in ("1", "true")))
                yield line, row


def _rows_slowly(formulas: Any, sheet: Any, hidden: list[int]) -> Iterator[_Row]:
    """`_rows` by openpyxl's public names alone. `formulas` is the workbook without its values."""
    for line, cells in enumerate(sheet.iter_rows(), 1):
        row = {cell.column: cell.value for cell in cells if not is_blank(cell.value)}
        for cell in cells:
            if cell.value is None and formulas[sheet.title][cell.coordinate].data_type == "f":
                row |= {} if cell.data_type in ("s", "str") else {cell.column: _UNSAVED}
        if row:
            hidden.extend([line] * bool(sheet.row_dimensions[line].hidden))
            yield line, dict(sorted(row.items()))


def _read(
    book: Any, rows_of: Callable[[Any, list[int]], Iterator[_Row]], name: str, wanted: set[str]
) -> Table:
    found = {}
    for sheet in book.worksheets:
        head = itertools.islice(rows_of(sheet, []), HEAD_ROWS)
        found[sheet.title] = best_header([(n, list(row.values())) for n, row in head], wanted)
    title = max(found, key=lambda title: found[title][0])
    (matches, width), position = found[title]
    rivals = [other for other, (merit, _) in found.items() if merit[0] == matches > 0]
    if len(rivals) > 1:
        raise InputError(
            f"{name} has these columns on the sheets {', '.join(map(repr, rivals))}: "
            "save the one you mean as a file of its own"
        )
    if not matches and not width:
        raise InputError(f"{name} is empty")
    hidden: list[int] = []
    rows = itertools.islice(rows_of(book[title], hidden), position, None)
    header, lines = next(rows)[1], list[int]()
    hidden.clear()
    unnamed = range(1, max((place for place in header if place <= _UNNAMED_COLUMNS), default=0))
    columns: dict[int, list[Any]] = {place: [] for place in sorted({*header, *unnamed})}
    for line, row in rows:
        if not row.keys().isdisjoint(columns):
            lines.append(line)
            check_length(len(lines), name)
            for place, cells in columns.items():
                cells.append(row.get(place))
    if not lines:
        raise InputError(f"{name} has a header but no rows")
    headers = [str(header.get(place, "")).strip() for place in columns]
    table = Table(name, headers, list(columns.values()), lines)
    if hidden:
        table.notes.append(
            f"{len(hidden):,} rows of {name} are hidden or filtered out, and were read with the "
            "rest: delete them if they are not to count"
        )
    return table


def from_workbook(content: bytes, name: str, wanted: set[str]) -> Table:
    openpyxl = import_extra("openpyxl", "excel")

    def read(file: io.BytesIO) -> Table:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
            try:
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
                return _read(book, _rows, name, wanted)
            except (ImportError, AttributeError, TypeError, KeyError):  # a private name has moved
                book, formulas = (openpyxl.load_workbook(file, data_only=x) for x in (True, False))
                return _read(book, functools.partial(_rows_slowly, formulas), name, wanted)

    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        if sum(part.file_size for part in archive.infolist()) > _MOST_UNPACKED:
            raise InputError(f"{name} unpacks to over the limit of {_MOST_UNPACKED // 10**6:,} MB")
        try:
            return read(io.BytesIO(content))
        except InputError:
            raise
        except Exception:
            return read(_plain(archive))
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in openpyxl with errors of every type
        raise InputError(
            f"{name} is not an .xlsx workbook, or is damaged ({error!s:.80}): "
            "save it again as .xlsx or CSV"
        ) from error
