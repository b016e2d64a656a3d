"""How one kind of tree goes to and from the format, in any of its versions."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from longcart_py.storage import trees
from longcart_py.storage.trees import Json
from longcart_py.storage.values import require

VERSION = 3
Migration = Callable[[Json], Json]


@dataclass(frozen=True)
class Codec:
    """The writer and reader of the newest version, and the steps that lead up to it.

    Attributes
    ----------
    kind : str
    write, read : callable
        From the parts of a fitted tree to its content, and back.
    migrations : dict
        Under each older version, what brings this kind's own keys to the next, if they changed.
    """

    kind: str
    write: Callable[..., Json]
    read: Callable[[Json], tuple[Any, ...]]
    migrations: Mapping[int, Migration] = field(default_factory=dict)

    def encode(self, parts: tuple[Any, ...]) -> Json:
        return {"kind": self.kind} | self.write(*parts)

    def decode(self, content: Json, version: int) -> tuple[Any, ...]:
        require(type(version) is int and 1 <= version <= VERSION, "its version is unknown")
        for old in range(version, VERSION):
            if old in trees.MIGRATIONS:
                content = content | {"tree": trees.MIGRATIONS[old](content["tree"])}
            if old in self.migrations:
                content = self.migrations[old](content)
        return self.read(content)
