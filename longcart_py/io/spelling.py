"""How names, numbers and missing values are spelled in files."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import Any

ROW_NAMES = "row.names"
MISSING = frozenset({"", ".", "NA", "N/A", "n/a", "#N/A", "#NULL!", "<NA>", "NaN", "nan", "NULL", "null"})
# What a workbook's cell reads as when it has no value to give.
ERROR_CELL, BARE_FORMULA = "#ERROR!", "#FORMULA!"
# These are missing too, with a note: TCGA's and the GDC's codes, and a spreadsheet's errors.
_CODE = re.compile(
    r"(?i)\[(not[ _][a-z ]+|unknown|unavailable|missing|discrepancy|pending|completed|n/?a)\]|'--"
    rf"|#(DIV/0!|VALUE!|REF!|NUM!|NAME\?)|{ERROR_CELL}|{BARE_FORMULA}"
)
# Among words these could be levels.
CODE_AMONG_NUMBERS = re.compile(r"\[[^\W\d][^\d\[\]]*\]|--")
_GROUPING = " '\u2019\u00a0\u202f"


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{thousands}{_GROUPING}][0-9]{{3}})+)"
    return re.compile(
        rf"[-+\u2212]?(?:(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?|[Ii]nf)"
    )


NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}  # under each decimal mark
TO_PYTHON = {
    mark: str.maketrans({"\u2212": "-", mark: ".", other: None} | dict.fromkeys(_GROUPING))
    for mark, other in (".,", ",.")
}


def folded(name: object) -> str:
    """A column name without its case and stray spaces."""
    return " ".join(unicodedata.normalize("NFC", str(name)).split()).casefold()


def respellings(found: Iterable[str], wanted: Iterable[str]) -> dict[str, str]:
    """The wanted name of each column that differs from it only in case, spaces or a leading #."""
    found, wanted, changes = list(found), list(wanted), {}
    for name in set(wanted).difference(found):
        alike = [old for old in found if folded(name) in (folded(old), folded(str(old).lstrip("#")))]
        if len(alike := [old for old in alike if old not in wanted]) == 1:
            changes[alike[0]] = name
    return changes


def respelled(name: str, known: Iterable[str]) -> str:
    """A name as the file spells it."""
    return next(iter(respellings(known, [name])), name)


def is_filled(cell: Any) -> bool:
    """Whether a cell holds more than spaces."""
    return not isinstance(cell, str) or bool(cell.strip())


def is_number(cell: Any) -> bool:
    """Whether a cell reads as a number in either convention."""
    return any(pattern.fullmatch(str(cell).strip()) for pattern in NUMBER.values())


def is_code(cell: Any) -> bool:
    """Whether a cell holds one of the codes that are missing with a note."""
    return isinstance(cell, str) and bool(_CODE.fullmatch(cell))


def cleaned(cell: Any) -> Any:
    """A cell without stray spaces, or None if it is plainly missing."""
    if not isinstance(cell, str):
        return cell
    text = (cell if cell.isascii() else unicodedata.normalize("NFC", cell.replace("\u200b", ""))).strip()
    return None if text in MISSING else text


def decimal_marks(texts: Collection[str], decimal: str | None) -> list[str]:
    """The decimal marks under which all these texts are numbers."""
    return [mark for mark in decimal or ".," if all(map(NUMBER[mark].fullmatch, texts))]
