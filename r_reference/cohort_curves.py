"""Small cohorts with each option, and the curves that survival, survey and cmprsk give for them."""

from typing import Any

import numpy as np
import pandas as pd

from r_reference import bridge
from r_reference.streams import Stream

# "rows" gives subjects several rows with breaks between some, and "gaps" leaves some without an arm.
CASES = (
    "plain", "ties gaps", "entry", "entry ties gaps", "weights", "weights ties gaps", "copies ties",
    "entry weights ties", "entry rows ties", "entry rows weights ties gaps", "entry rows copies ties",
    "competing", "competing ties gaps", "competing entry ties", "competing weights ties",
    "competing copies ties", "competing entry rows ties", "competing entry rows weights ties gaps",
)  # fmt: skip
CONFIDENCE_TYPES = ("log-log", "log", "plain", "logit", "arcsin")
GROUPS = ("all", "0", "1")
START, HORIZON = 6.0, 14.0
_ANSWERS = """function(d, case, group, types, start, horizon) {
  Surv <- survival::Surv; survfit <- survival::survfit; strata <- survival::strata
  has <- function(word) word %in% strsplit(case, " ")[[1]]
  copy <- sequence(d$copies)
  d <- d[rep(seq_len(nrow(d)), d$copies), ]
  d$id <- 10 * d$id + copy
  d$row <- seq_len(nrow(d))
  d$state <- if (has("competing")) factor(d$status, 0:2) else d$status
  whole <- d
  if (group != "all") d <- d[d$arm %in% as.numeric(group), ]
  # survfit refuses breaks in a multi-state history, so each row is an id and its subject a cluster.
  curve <- function(d, conf.type = "log", conf.int = 0.95, ...) {
    competing <- has("competing")
    robust <- has("weights") || competing
    # Among several states, old releases ignore clusters, so their influences are summed by subject.
    by_hand <- competing && has("rows") && !exists("survfitAJ", asNamespace("survival"))
    fit <- survfit(
      Surv(entry, time, state) ~ 1, d, weights = w, id = row, cluster = if (robust) id, robust = robust,
      influence = by_hand, conf.type = if (competing) "log" else conf.type, conf.int = conf.int, ...
    )
    if (!competing) return(fit)
    if (by_hand) {
      summed <- function(u) sqrt(sum(rowsum(d$w * u, d$id)^2))
      fit$std.err <- apply(fit$influence.pstate[, -1, ], 2:3, summed)
    }
    # survival 3.8 stops on some types of band among several states, so they are made after the fit.
    limits <- survival:::survfit_confint(fit$pstate, fit$std.err, FALSE, conf.type, conf.int)
    # An incidence of 0 has no logarithm. Old releases give its limits as NA, and new ones as 0.
    undefined <- fit$pstate == 0 & startsWith(conf.type, "log")
    modifyList(unclass(fit), lapply(limits, function(limit) replace(limit, undefined & limit %in% 0, NA)))
  }
  fit <- curve(d)
  heads <- survfit(Surv(entry, time, status > 0) ~ 1, d)
  late <- transform(d[d$time >= start, ], entry = pmax(entry, start - 1e-4))
  later <- if (has("competing")) curve(late) else curve(d, start.time = start)
  last <- !duplicated(whole$id[order(-whole$time)])[rank(-whole$time, ties.method = "first")]
  left <- survfit(Surv(entry, time, status == 0 & last[row]) ~ 1, d, weights = w)
  out <- list(
    time = heads$time, at_risk = heads$n.risk, n = length(unique(d$id)), events = sum(d$status == 1),
    later_time = later$time, censoring = quantile(left, conf.int = FALSE)
  )
  column <- function(x, k) if (has("competing")) matrix(x, ncol = 3)[, k] else x
  # A transformed scale has no interval at a survival of 0. survival 3.5 gives NA, and 3.8 at times 0.
  defined <- function(fit) {
    if (has("competing") || fit$conf.type == "plain") return(fit)
    fit$lower[fit$surv == 0] <- fit$upper[fit$surv == 0] <- NA
    fit
  }
  for (k in if (has("competing")) 1:2 else 1) {
    for (type in types) {
      banded <- defined(curve(d, conf.type = type, conf.int = 0.9))
      out[[paste(k, type, "lower")]] <- column(banded$lower, k + 1)
      out[[paste(k, type, "upper")]] <- column(banded$upper, k + 1)
    }
  }
  if (has("competing")) {
    out <- c(out, list(free = fit$pstate[, 1], `1` = fit$pstate[, 2], `2` = fit$pstate[, 3]))
    out$later <- later$pstate[, 2]
    free <- survfit(Surv(entry, time, status > 0) ~ 1, d, weights = w)
    spared <- free
    spared$surv <- 1 - fit$pstate[, 2]
    out$quartiles <- quantile(spared, conf.int = FALSE)
    if (!has("entry") && !has("weights")) {
      out$cmprsk <- c(t(cmprsk::timepoints(cmprsk::cuminc(d$time, d$status), heads$time)$est))
    }
  } else {
    free <- fit
    median <- quantile(curve(d, conf.type = "log-log"), 0.5)
    out <- c(out, list(
      free = fit$surv, `1` = fit$surv, later = later$surv, quartiles = quantile(fit, conf.int = FALSE),
      median = c(median$quantile, median$lower, median$upper)
    ))
    if (has("weights") && !has("entry")) {
      km <- survey::svykm(Surv(time, status) ~ 1, survey::svydesign(~1, weights = ~w, data = d))
      out$survey <- km$surv[findInterval(heads$time, km$time)]
    }
  }
  out$later_lower <- column(defined(later)$lower, 2)
  out$rmst <- summary(free, rmean = horizon)$table[["rmean"]]
  cox <- function(f, ...) survival::coxph(f, whole, na.action = na.omit, ...)
  hazard <- survfit(Surv(entry, time, status == 1) ~ 1, whole, weights = w)
  total <- stepfun(hazard$time, c(0, hazard$cumhaz))
  out$risk <- sum(d$w * (d$status == 1)) / sum(d$w * (total(d$time) - total(d$entry)))
  out$cox <- cox(Surv(entry, time, status == 1) ~ strata(arm))$loglik[1]
  lapply(out, function(x) signif(as.numeric(x), 12))
}"""


def cohort(case: str, n: int = 90) -> pd.DataFrame:
    """Subjects whose hazard depends on `arm`. Status 1 is the event, and 2 competes."""
    has, draws = set(case.split()), Stream(f"cohort {case}")
    arm = np.arange(n) % 2.0
    entry = np.where(draws.uniform(n) < 0.6, 5 * draws.uniform(n), 0) * ("entry" in has)
    waits = [3 + 30 * draws.uniform(n), draws.exponential(n) * np.where(arm, 6, 16)]
    waits += [25 * draws.exponential(n)] * ("competing" in has)
    time = entry + np.min(waits, axis=0)
    data = pd.DataFrame({"id": np.arange(n), "arm": arm, "status": np.argmin(waits, axis=0)})
    data["entry"], data["time"] = (np.floor(entry), np.ceil(time)) if "ties" in has else (entry, time)
    data["copies"] = draws.integers(1, 3, n) if "copies" in has else 1.0
    if "rows" in has:
        first = data[data["time"] - data["entry"] > 4].assign(status=0, time=lambda d: d["entry"] + 2)
        first["arm"] = draws.integers(0, 1, len(first))
        data.loc[first.index, "entry"] = first["time"] + draws.integers(0, 1, len(first))
        data = pd.concat([data, first], ignore_index=True)
    data["w"] = 0.3 + 3 * draws.uniform(len(data)) if "weights" in has else 1.0
    if "gaps" in has:
        data["arm"] = data["arm"].mask(draws.uniform(len(data)) < 0.15)
    return data.round(4)


def theirs() -> dict[str, Any]:
    """R's answers for each case: in all the rows, and in each arm."""
    answers = bridge.define(_ANSWERS)
    return {
        f"{case}: {group}": answers(cohort(case), case, group, CONFIDENCE_TYPES, START, HORIZON)
        for case in CASES
        for group in GROUPS
    }
