"""R's known defects, and how to recognise them in any case, so that no others can hide behind them."""

import re

import pandas as pd

from r_reference.case import Case, Sections

_NO_SCORES = "arguments must have same length|non-numeric argument to mathematical function"
# Each code's R behaviour and ours. docs/differences.md says more.
DEFECTS = {
    "A1": ("Predicts and draws by the rounded cut", "The exact cut"),
    "A2": ("No censoring quartiles with a 1/2 status", "The right quartiles"),
    "A3": (
        "predict drops unroutable rows; a tree with no split cannot predict or draw",
        "Every row; any tree",
    ),
    "A4": ("Weibull stops as singular in some time units", "An answer"),
    "A5": ("A node with no events stops the fit", "A leaf"),
    "A6": ("Time 0 stops an exponential tree", "Allowed"),
    "A7": ('Refuses "normal", factors and a text status', "Accepted"),
    "A8": ("Longitudinal tests need rows sorted by id", "R's sorted answer in any order"),
    "A9": (
        "Longitudinal predict repeats rows, and uses one rounded profile",
        "One row each, its own exact profile",
    ),
    "A10": ("predict reads a cut such as x<-1 as an assignment", "A comparison"),
    "A11": ("Uses survreg fits that diverged", "The maximum, or a warning that there is none"),
    "A12": ("The overlaid KMPlot ignores conf.type", "The band that was asked for"),
    "A13": (
        "survreg stops just short of the maximum",
        "The maximum, which R gives with tighter controls",
    ),
    "A14": ("Counts coefficients by the formula's plus signs", "Counts the coefficients"),
    "A15": ("Missing covariates and interactions stop a longitudinal fit", "Handled"),
    "A16": ('ProfilePlot needs the time column to be called "time"', "Any name"),
    "A17": ("succ_ia draws its density with the variance as the sd", "The standard deviation"),
    "A18": ("The beta-binomial clinical criterion ignores alternative and rounding", "Follows both"),
    "A19": ("Ignores Z.crit.final or alpha.final unless the other is NA", "Uses the one that was given"),
    "B1": ("Ties at p = 0 go to the first covariate", '"corrected" takes the strongest'),
    "B2": ("A statistic near 0 is significant", '"corrected" has the exact tail'),
    "B3": ("Trusts the distribution's variance", '"corrected" estimates it'),
    "B4": ("p-values move with the time unit", '"corrected" does not'),
    "B5": ("The root ignores minsplit; type compares unlike statistics", '"corrected" does neither'),
    "B6": ("Longitudinal StabCat divides by observations", '"corrected" divides by subjects'),
    "B7": ("The continuous test is too strict on few values", '"corrected" uses the covariate\'s own grid'),
}


def behind_failed_fit(theirs: Sections, case: Case, data: pd.DataFrame | None, ours: Sections) -> str | None:
    """The known defect that explains why R's call stopped, if one does."""
    if data is None or "timevar" not in case.arguments:
        return None
    message = theirs["call"]["error"][0]
    if "Invalid survival times" in message and (data[case.arguments["timevar"]] == 0).any():
        return "A6"
    if 0 in ours.get("Treeout", {}).get("D", ()) and re.search(_NO_SCORES, message):
        return "A5"
    if "r lost fits" in theirs["call"] and re.search("infinite or missing values|singular", message):
        return "A11"
    if "singular" in message and "weibull" in (
        case.arguments.get("time.dist"),
        case.arguments.get("cens.dist"),
    ):
        return "A4"
    return None


def behind_view(function: str, failed: bool, ours: Sections) -> str | None:
    """The known defect that explains why R failed or differed in a call on a fitted tree."""
    table = ours["Treeout"]
    if failed and len(table["ID"]) == 1:
        return "A3"
    if function.startswith(("predict", "KMPlot")) and any(
        cut is not None and cut < 0 for cut in table["index"]
    ):
        return "A10"
    return None


def sound_parts(ours: Sections, theirs: Sections) -> tuple[Sections, Sections] | None:
    """Both tables without the nodes where R's survreg diverged (A11), or None if it never did."""
    table = theirs.get("Treeout", {})
    lost = table.get("r lost fits", ())
    tops = {int(i) for i, n in zip(table.get("ID", ()), table.get("n", ()), strict=True) if n in lost}
    if not tops:
        return None

    def sound(answer: Sections) -> Sections:
        ids = [int(i) for i in answer["Treeout"]["ID"]]
        kept = [not any(i >> up in tops for up in range(i.bit_length())) for i in ids]
        # The gain of a split comes from its children's fits.
        has_gain = [not {2 * i, 2 * i + 1} & tops for i in ids]
        return {
            section: {
                name: [
                    cell if gain or name != "improve" else None
                    for cell, keep, gain in zip(cells, kept, has_gain, strict=True)
                    if keep
                ]
                for name, cells in answer[section].items()
                if not name.startswith(("r ", "at "))
            }
            for section in ("Treeout", "exact")
        }

    return sound(ours), sound(theirs)
