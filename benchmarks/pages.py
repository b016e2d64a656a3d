"""Writing measured figures as Markdown."""

import os
import platform
import re
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from pathlib import Path

DOCS = Path("docs")


def table(head: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table."""
    lines = [head, ["---"] * len(head), *rows]
    return "\n".join(f"| {' | '.join(map(str, cells))} |" for cells in lines)


def machine(python_packages: Sequence[str], r_packages: Sequence[str]) -> str:
    """The hardware and the versions behind a page."""
    from r_reference import bridge

    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    versions = [f"{name} {version(name)}" for name in python_packages]
    versions += [
        f"{'R' if name == 'base' else name} {bridge.version_of(name)}" for name in ("base", *r_packages)
    ]
    processor = model[1] if model else platform.machine()
    return f"{os.cpu_count()} cores ({processor}), Python {platform.python_version()}, {', '.join(versions)}"


def write(folder: Path, name: str, **blocks: str) -> None:
    """Fill the page's template, which lies beside this file, with its tables and figures."""
    template = (Path(__file__).with_name("templates") / name).read_text(encoding="utf-8")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / name).write_text(template.format(**blocks), encoding="utf-8")
    print(f"Wrote {folder / name}")
