"""R's recorded answers, for comparing with no R at hand."""

import json
import lzma
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import pandas as pd

from r_reference.case import Answer, Case

PATH = Path(__file__).with_name("recorded.json.xz")


class StaleRecording(AssertionError):
    """A case's input is not the one that R was given."""


@dataclass(frozen=True)
class Recording:
    """Each case's fingerprint and answer, with the versions that gave them and the package's exports."""

    versions: dict[str, str]
    exports: list[str]
    answers: dict[str, tuple[str, Answer]]

    @classmethod
    def read(cls, path: Path = PATH) -> Self:
        saved = json.loads(lzma.decompress(path.read_bytes()))
        answers = {
            name: (entry["input"], Answer(**entry["answer"])) for name, entry in saved["cases"].items()
        }
        return cls(saved["versions"], saved["exports"], answers)

    def write(self, path: Path = PATH) -> None:
        cases = {
            name: {"input": key, "answer": answer._asdict()} for name, (key, answer) in self.answers.items()
        }
        text = json.dumps(
            {"versions": self.versions, "exports": self.exports, "cases": cases}, separators=(",", ":")
        )
        path.write_bytes(lzma.compress(text.encode(), preset=9))

    def answer(self, case: Case, data: pd.DataFrame | None) -> Answer:
        """R's answer to exactly this input."""
        fingerprint, answer = self.answers.get(case.name, (None, None))
        if answer is None or fingerprint != case.fingerprint(data):
            raise StaleRecording(f"The input of {case.name} is new or has changed. Run `nox -s record`.")
        return answer
