"""Simulated data for the cases. Values are rounded, so that the last bit of a logarithm cannot matter."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from r_reference.streams import Stream

SURVIVAL_COVARIATES = {"arm": 0, "age": 1, "marker": 1, "stage": 0, "noise": 1}
LONGITUDINAL_COVARIATES = {"arm": 0, "age": 1, "marker": 1, "stage": 0}
CODINGS: dict[str, tuple[Any, Any]] = {  # (censored, event)
    "0/1": (0, 1), "1/2": (1, 2), "1/0": (1, 0), "2/1": (2, 1), "logical": (False, True), "0/1/2": (0, 2),
}  # fmt: skip


@dataclass(frozen=True)
class Survival:
    """Survival data with subgroups in arm, age and marker. Call it for the frame."""

    seed: str
    n: int = 200
    effect: float = 0.9
    censoring_effect: float = 0
    censored: float = 0.3
    shape: float = 1
    times: str = "distinct"
    missing: float = 0
    coding: str = "0/1"
    whole_cuts: bool = False

    def __call__(self) -> pd.DataFrame:
        draw, n = Stream(self.seed), self.n
        data = _covariates(draw, n).assign(noise=draw.normal(n).round(1))
        if self.whole_cuts:
            data[["marker", "noise"]] = (data[["marker", "noise"]] * 30).round()
        high = data["marker"] > data["marker"].median()
        risk = self.effect * (data["arm"] + (data["age"] > 58) * (1 - data["arm"]) + high * data["arm"] - 1)
        event = (draw.exponential(n) / np.exp(risk)) ** (1 / self.shape)
        rate = self.censored / (1 - self.censored) * np.exp(self.censoring_effect * (high - 0.5))
        censoring = (draw.exponential(n) / rate) ** (1 / self.shape) if self.censored else np.inf
        time = np.minimum(event, censoring)
        if self.times == "distinct":
            data["time"] = (3 * time + 0.001).round(5)
        else:
            steps = np.ceil(time * 6)
            # 0.1 + 0.2 against 0.3: the same time by two routes.
            data["time"] = (
                np.where(draw.uniform(n) < 0.5, steps / 10, (steps - 1) / 10 + 0.1)
                if self.times == "near"
                else steps
            )
        censored_code, event_code = CODINGS[self.coding]
        data["status"] = np.where(event <= censoring, event_code, censored_code)
        if self.coding == "0/1/2":
            data.loc[(data["status"] == 0) & (draw.uniform(n) < 0.4), "status"] = 1
        if self.missing:
            for name, share in {
                "age": 1,
                "marker": 1,
                "arm": 0.5,
                "stage": 1,
                "time": 0.2,
                "id": 0.1,
            }.items():
                data[name] = data[name].mask(draw.uniform(n) < share * self.missing)
        return data


@dataclass(frozen=True)
class Longitudinal:
    """Repeated measures with subgroups in arm and age, sorted by id. Call it for the frame."""

    seed: str
    n: int = 120
    effect: float = 1.5
    sd_subject: float = 1
    visits: tuple[int, int] = (4, 4)
    missing: float = 0

    def __call__(self) -> pd.DataFrame:
        draw = Stream(self.seed)
        subjects = _covariates(draw, self.n).assign(base=draw.normal(self.n).round(2))
        subjects["marker"] = subjects["marker"].round(1) * 3 / 7  # cuts that 15 digits cannot hold
        intercept = self.sd_subject * draw.normal(self.n)
        who = np.repeat(np.arange(self.n), draw.integers(*self.visits, self.n).astype(int))
        data = subjects.iloc[who].reset_index(drop=True)
        data["time"] = (data.groupby("id").cumcount() + 0.4 * draw.uniform(len(who))).round(2)
        data["time2"] = data["time"] * data["time"]
        effects = (data["age"] > 58) + 0.5 * data["arm"] * data["time"] + 0.7 * (data["marker"] > 0.25)
        mean = 10 + 0.5 * data["time"] + 0.5 * data["base"] + self.effect * effects
        data["y"] = (mean + intercept[who] + draw.normal(len(who))).round(4)
        return data.assign(y=data["y"].mask(draw.uniform(len(who)) < self.missing))


def _covariates(draw: Stream, n: int) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "id": np.arange(1, n + 1),
            "arm": draw.integers(0, 1, n),
            "age": draw.integers(40, 75, n),
            "marker": draw.uniform(n).round(2),
            "stage": draw.integers(1, 4, n),
        }
    )
