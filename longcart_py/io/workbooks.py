"""Sheets of Excel and OpenDocument workbooks."""

import io
import re
import warnings
from dataclasses import replace
from functools import partial
from typing import Any
from xml.etree import ElementTree
from zipfile import ZipFile

import pandas as pd

from longcart_py.io import cells, grid
from longcart_py.io.spelling import BARE_FORMULA, ERROR_CELL
from longcart_py.io.table import Request, Table


def read_workbook(raw: bytes, kind: str, request: Request) -> Table:
    """The table on one sheet."""
    module = "openpyxl" if kind == "xlsx" else "python_calamine"
    with request.reading(module), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r".*(no default style|not supported and will be removed)")
        engine: Any = module.removeprefix("python_")
        with pd.ExcelFile(io.BytesIO(raw), engine=engine) as book:
            sheets = pd.read_excel(book, sheet_name=None, header=None, dtype=object, keep_default_na=False)

    def read(name: str) -> Table:
        sheet = sheets[name]
        rows = sheet.where(sheet.notna(), ERROR_CELL).to_numpy().tolist()
        with request.reading(module):
            formulas = _formulas(raw, name) if kind == "xlsx" else {}
        for (row, column), stored in formulas.items():
            if stored is None and row < len(rows) and column < len(rows[row]):
                rows[row][column] = BARE_FORMULA
        place = f"{request.file}, sheet {name!r}" if len(sheets) > 1 else request.file
        table = grid.table_of(list(enumerate(rows, start=1)), "row", replace(request, file=place))
        if len(formulas) > 1 and set(formulas.values()) == {"0"}:  # what some writers store for "not known"
            table.remarks.append(
                f"{place}: every formula gives 0. Open the workbook and save it, to calculate them."
            )
        return cells.with_types(table, request)

    return request.choose({name: partial(read, name) for name, sheet in sheets.items() if sheet.size})


def _formulas(raw: bytes, sheet: str) -> dict[tuple[int, int], str | None]:
    """The stored value of each formula, by row and column. openpyxl cannot tell none from an empty cell."""
    from openpyxl.utils.cell import coordinate_to_tuple

    with ZipFile(io.BytesIO(raw)) as book:
        entries = ElementTree.fromstring(book.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        entry = next(entry for entry in entries if entry.get("name") == sheet)
        link = next(value for key, value in entry.items() if key.endswith("}id"))
        links = ElementTree.fromstring(book.read("xl/_rels/workbook.xml.rels"))
        target = next(item.attrib["Target"] for item in links if item.get("Id") == link)
        xml = book.read(target[1:] if target.startswith("/") else f"xl/{target}")
    found: dict[tuple[int, int], str | None] = {}
    if not re.search(rb"[<:]f[ >]", xml):
        return found
    for _, cell in ElementTree.iterparse(io.BytesIO(xml)):
        if cell.tag.endswith("}c") and cell.find("{*}f") is not None and "r" in cell.attrib:
            row, column = coordinate_to_tuple(cell.attrib["r"])
            stored = cell.findtext("{*}v")
            found[row - 1, column - 1] = stored if stored or cell.get("t") == "str" else None
        elif cell.tag.endswith("}row"):
            cell.clear()
    return found
