"""Words in figures: rules, and users' text, which stays text, finds a font and folds to a width."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any

from matplotlib import font_manager
from matplotlib.font_manager import FontEntry, fontManager
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text
from matplotlib.textpath import text_to_path

from longcart_py.errors import LongCARTWarning, either, warn
from longcart_py.survival.fitted import censoring_splits
from longcart_py.tree import rules
from longcart_py.tree.nodes import Tree

Labels = Mapping[str, str]
_DIGITS = 5
# Newer matplotlibs bring this font of placeholders, and draw from it in silence if it is asked for.
_PLACEHOLDERS = "Last Resort High-Efficiency"
_LACKING: ContextVar[set[str] | None] = ContextVar("lacking", default=None)


@contextmanager
def one_hint() -> Iterator[None]:
    """Gather the characters that no font has, over any number of figures, into one warning."""
    if _LACKING.get() is not None:
        yield
        return
    lacking: set[str] = set()
    token = _LACKING.set(lacking)
    try:
        yield
    finally:
        _LACKING.reset(token)
    if lacking:
        shown = ", ".join(f"{char} (U+{ord(char):04X})" for char in sorted(lacking)[:4])
        warn(
            f"No installed font has {shown}{', ...' if len(lacking) > 4 else ''}, so figures show "
            "placeholders. Install a font that has them, such as one of the Noto family, and "
            + either("start Python again; or give other names with labels=.", "run this again."),
            LongCARTWarning,
        )


def dress(texts: Iterable[Text]) -> None:
    """Make these artists show their text as it is typed, whenever they are drawn."""
    for text in texts:
        words = re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text.get_text())
        text.set_usetex(False)
        if "$" in words:
            text.set_parse_math(False)
        if not words.isascii():
            words = _find_fonts(text, words)
        text.set_text(words)


def width_of(text: Text) -> float:
    """The width in points of one line of plain characters."""
    return text_to_path.get_text_width_height_descent(text.get_text(), text.get_fontproperties(), False)[0]


def wrap(text: str, width: int, lines: int = 4) -> str:
    """Text folded to a width. If it needs more lines it loses its middle, since a rule ends in its cut."""
    glued = re.sub(r" (<|>=|≥|=) ", " \\1\N{NO-BREAK SPACE}", text)
    glued = glued.replace(" or missing", " or\N{NO-BREAK SPACE}missing")
    folded = textwrap.wrap(glued, max(width * len(text) // max(columns(text), 1), 1), break_on_hyphens=False)
    if len(folded) > lines:
        kept = max(lines - 1, 1)
        folded = [*folded[: kept - 1], f"{folded[kept - 1]}…", folded[-1]][:lines]
    return "\n".join(folded).replace("\N{NO-BREAK SPACE}", " ")


def wrap_conditions(conditions: Sequence[str], width: int) -> str:
    """A rule folded between its conditions where it can be."""
    lines: list[str] = []
    for condition in conditions:
        if lines and columns(lines[-1] + condition) + 3 <= width:
            lines[-1] += f" & {condition}"
        else:
            lines.append(wrap(f"& {condition}" if lines else condition, width))
    return "\n".join(lines) or "all"


def columns(text: str) -> int:
    """The length of a text, with wide characters counted twice."""
    return len(text) + sum(unicodedata.east_asian_width(char) in "WF" for char in text)


def _find_fonts(text: Text, words: str) -> str:
    """Add to a text's fonts until they have all its characters, and return what can then be drawn."""
    families = list(text.get_fontfamily())
    wanted = {char for char in words if not char.isascii()}
    for family in families:
        font = text.get_fontproperties().copy()
        font.set_family(family)
        with suppress(ValueError):  # a family that is not installed
            wanted -= _characters(fontManager.findfont(font, fallback_to_default=False), wanted)
    while wanted and (found := _best_family(frozenset(wanted))):
        families.append(found[0])
        wanted -= found[1]
    if wanted:
        with one_hint():
            lacking = _LACKING.get()
            assert lacking is not None
            lacking |= wanted
        if _PLACEHOLDERS in fontManager.get_font_names():
            families.append(_PLACEHOLDERS)
        else:
            words = "".join("?" if char in wanted else char for char in words)
    text.set_fontfamily(families)
    return words


def _characters(path: str, wanted: Iterable[str]) -> set[str]:
    font = font_manager.get_font(path)
    return {char for char in wanted if font.get_char_index(ord(char))}


def _best_family(wanted: frozenset[str]) -> tuple[str, set[str]] | None:
    """The installed family with the most of these characters, and which it has."""
    has = {name: {char for char in wanted if font.get_char_index(ord(char))} for name, font in _installed()}
    best = max(has, key=lambda name: (len(has[name]), name == "DejaVu Sans", "Sans" in name), default=None)
    return (best, has[best]) if best and has[best] else None


@cache
def _installed() -> list[tuple[str, FT2Font]]:
    """A plain face of each family."""
    # matplotlib's list is a cache on disk, which lacks any font installed since it was made.
    for path in set(font_manager.findSystemFonts()) - {entry.fname for entry in fontManager.ttflist}:
        with suppress(OSError, RuntimeError, ValueError):
            fontManager.addfont(path)
    faces: dict[str, FT2Font] = {}
    for entry in sorted(fontManager.ttflist, key=_plainness):
        # Fonts for mathematics keep other symbols at the codes of letters.
        is_special = re.match(r"Last ?Resort|\.|cm[a-z]+10|STIX(Non|Size)|MathJax", entry.name)
        if entry.name not in faces and not is_special:
            with suppress(OSError, RuntimeError, ValueError):
                faces[entry.name] = FT2Font(entry.fname)
    return list(faces.items())


def _plainness(entry: FontEntry) -> tuple[str, bool, float]:
    return entry.name, entry.style != "normal", fontManager.score_weight(entry.weight, "normal")


def branch_text(tree: Tree[Any], node_id: int, labels: Labels) -> str:
    """The condition on the edge into a node."""
    return rules.branch_rule(tree, node_id, _DIGITS, _wording(tree, labels))


def leaf_title(tree: Tree[Any], node_id: int, labels: Labels, width: int) -> str:
    """A node and its rule, folded to a width in characters; the node alone for a width of 0."""
    if not width:
        return f"Node {node_id}"
    conditions = rules.conditions(tree, node_id, _DIGITS, _wording(tree, labels))
    marks = [
        " (censoring)" if all(splits) else " (partly censoring)" if any(splits) else ""
        for splits in censoring_splits(tree, node_id).values()
    ]
    marked = [condition + mark for condition, mark in zip(conditions, marks, strict=True)]
    return f"Node {node_id}: {wrap_conditions(marked, width)}"


def _wording(tree: Tree[Any], labels: Labels) -> rules.Wording:
    # A file's labels are already in `labels`, unless the user turned them off.
    return rules.Wording(pretty=True, labels={name: labels.get(name, name) for name in tree.variables})
