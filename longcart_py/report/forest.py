"""The report of a survival forest."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from longcart_py._arrays import Floats
from longcart_py._version import __version__
from longcart_py.report.page import environment, figure

_SHOWN = 20


def forest_page(
    title: str,
    evaluation: Any,
    single_tree: Floats,
    importances: pd.Series,
    dependences: Mapping[str, Callable[[], Any]],
    settings: Mapping[str, Any],
) -> str:
    """The page. `single_tree` holds that model's concordance and Brier score."""
    from longcart_py.plots.forest import draw_importances

    models = {
        "Forest": evaluation.accuracy["estimate"],
        "Single tree": single_tree,
        "No covariates": evaluation.baseline,
    }
    return (
        environment()
        .get_template("forest.html")
        .render(
            title=title,
            horizon=evaluation.horizon,
            n=int(evaluation.calibration["n"].sum()),
            models={name: list(values) for name, values in models.items()},
            calibration=figure(evaluation.plot),
            importances=figure(lambda: draw_importances(importances[:_SHOWN])),
            others=max(len(importances) - _SHOWN, 0),
            dependences={name: figure(draw) for name, draw in dependences.items()},
            settings={name: value for name, value in settings.items() if value is not None},
            version=__version__,
        )
    )
