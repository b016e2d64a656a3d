# Watches LongCART through trace(), which leaves the installed package untouched.
# Data and arguments arrive as R values. Nothing here builds code from text.

options(device = function(...) grDevices::pdf(NULL))
notes <- new.env()

note <- function(kind, value) notes[[kind]] <- c(notes[[kind]], list(value))

watch <- function(name, reader, envir = asNamespace("LongCART")) {
  on_exit <- bquote(.(reader)(environment()))
  suppressMessages(capture.output(trace(name, exit = on_exit, print = FALSE, where = envir)))
}

locals <- function(kind, ...) {
  wanted <- c(...)
  function(frame) note(kind, mget(wanted, frame, ifnotfound = list(NULL)))
}

# Old releases of survreg return no coefficient. New ones return it, with a scale below its rounding error.
diverged <- function(fit, control) {
  location <- fit$coefficients[[1]]
  is.na(location) || fit$iter >= control$iter.max || isTRUE(fit$scale < .Machine$double.eps * abs(location))
}

start_watching <- function() {
  suppressMessages(library(LongCART))
  for (name in c("StabCat.surv", "StabCont.surv", "StabCat", "StabCont")) {
    watch(name, locals("test", "Test.stat", "ret"))
  }
  watch("survreg", function(frame) {
    fit <- returnValue(NULL)
    if (!is.null(fit) && diverged(fit, frame$control) && any(fit$y[, 2] == 1)) note("lost", nrow(fit$y))
  }, parent.env(asNamespace("LongCART")))
  watch("SurvCART", function(frame) note("table", frame$SurvCART.env$Treeout))
  watch("LongCART", function(frame) note("table", frame$LongCART.env$Treeout))
  watch("PoS", locals("trial", "quantile.pos", "x", "hx"))
  watch("succ_ia", locals(
    "trial", "quantile.cp.est", "quantile.cp", "quantile.ppos.prior", "t", "psi", "x1", "hx1", "x2", "hx2"
  ))
  watch("succ_ia_betabinom_one", locals("trial", "ppos", "y", "y.predprob"))
  watch("succ_ia_betabinom_two", locals(
    "trial", "ppos", "y.trt", "y.con", "y.predprob.trt", "y.predprob.con"
  ))
}

# Runs `draw`, and returns what one drawing function was asked to draw meanwhile.
drawn_by <- function(name, package, reader, draw) {
  notes$drawn <- NULL
  on_entry <- bquote(.(function(frame) note("drawn", reader(frame)))(environment()))
  suppressMessages(capture.output(trace(name, on_entry, print = FALSE, where = asNamespace(package))))
  on.exit(suppressMessages(untrace(name, where = asNamespace(package))))
  draw
  notes$drawn
}

attempt <- function(work) {
  on.exit(grDevices::graphics.off())
  tryCatch(
    {
      capture.output(value <- suppressWarnings(suppressMessages(work)))
      value
    },
    error = function(e) {
      # The package's own messages are its authors' words, so only R's are recorded.
      own <- !is.null(conditionCall(e)) && is.function(conditionCall(e)[[1]])
      list(error = if (own) "the package refused its input" else conditionMessage(e))
    }
  )
}

export <- function(name, arguments) do.call(get(name, asNamespace("LongCART")), arguments, envir = globalenv())

# The package looks its data up by name, so the frame has to be a global and be passed as a symbol.
call_with_data <- function(name, data, arguments) {
  notes$lost <- notes$test <- notes$table <- notes$trial <- NULL
  if (!is.null(arguments$fixed)) arguments$fixed <- stats::as.formula(arguments$fixed, globalenv())
  if (is.null(data)) return(export(name, arguments))
  assign("longcart_data", data, globalenv())
  export(name, c(list(data = quote(longcart_data)), arguments))
}

# The outcome and the columns that R makes of a formula, under names that the package can read.
expanded <- function(data, arguments) {
  rows <- stats::model.frame(stats::as.formula(arguments$fixed), data, drop.unused.levels = TRUE)
  x <- stats::model.matrix(stats::terms(rows), rows)
  # lme stops on a column that follows from earlier ones, so it is left out as lm leaves it out.
  kept <- with(qr(x), sort(pivot[seq_len(rank)]))
  intercept <- attr(x, "assign")[kept] == 0
  x <- x[, kept, drop = FALSE]
  x <- as.data.frame(unname(x[, !intercept, drop = FALSE]))
  terms <- paste(if (length(x)) names(x) else "1", collapse = " + ")
  list(
    columns = c(data[c(arguments$patid, arguments$splitvar)], list(y = stats::model.response(rows)), x),
    fixed = paste("y ~", terms, if (!any(intercept)) "- 1")
  )
}

tests_seen <- function() {
  list(
    pval = unlist(lapply(notes$test, function(test) test$ret$pval)),
    type = unlist(lapply(notes$test, function(test) test$ret$type)),
    statistic = unlist(lapply(notes$test, function(test) c(test$Test.stat)))
  )
}

# The table holds cuts as text. The exact cut is the first value that the left child does not take.
exact_cuts <- function(table, data) {
  rows <- list("1" = seq_len(nrow(data)))
  vapply(seq_len(nrow(table)), function(i) {
    if (table$Terminal[i]) return(NA_real_)
    here <- rows[[as.character(table$ID[i])]]
    values <- as.numeric(data[[table$var[i]]][here])
    cut <- sort(values)[table$n[i + 1] + 1]
    rows[[as.character(2 * table$ID[i])]] <<- here[which(values < cut)]
    rows[[as.character(2 * table$ID[i] + 1)]] <<- here[which(values >= cut)]
    cut
  }, 0)
}

tree_seen <- function(fit) {
  table <- fit$Treeout
  unrounded <- stats::setNames(notes$table[[1]], setdiff(names(table), "Terminal"))
  survival <- inherits(fit, "SurvCART")
  exact <- lapply(unrounded[c("loglik", if (survival) "AIC", "index", "p (Instability)", "improve")], as.numeric)
  if (survival) exact$index <- exact_cuts(table, fit$ds)
  table$var <- as.character(table$var)
  scalars <- c("logLik.tree", "logLik.root", "AIC.tree", "AIC.root", "cptable", "varnam", if (survival) {
    c("event.ind", "timevar", "censorvar")
  } else {
    c("p", "improve.AIC", "Deviance", "LRT.df", "LRT.pval", "patid")
  })
  used <- if (survival) fit$ds else fit$data
  list(
    Treeout = as.list(table),
    exact = exact,
    tests = tests_seen(),
    fields = c(unclass(fit)[scalars], list(names = setdiff(names(fit), "functions"), rows = used$row_number)),
    frame = c(fit$frame, list(ID = as.numeric(rownames(fit$frame)))),
    splits = as.data.frame(fit$splits),
    nodelab = list(node = as.numeric(fit$nodelab$node), label = fit$nodelab$label)
  )
}

trial_seen <- function(returned) {
  seen <- notes$trial[[1]]
  chance <- function(z) if (length(z)) stats::pnorm(z)
  figures <- list(
    pos = chance(seen[["quantile.pos"]]),
    cp = chance(seen[["quantile.cp.est"]]),
    cp_expected = chance(seen[["quantile.cp"]]),
    ppos = c(seen[["ppos"]], chance(seen[["quantile.cp.est"]] * sqrt(c(seen[["t"]], 1)[1]))),
    ppos_prior = chance(seen[["quantile.ppos.prior"]]),
    psi = seen[["psi"]],
    returned = if (!is.null(seen[["ppos"]])) returned
  )
  list(
    probabilities = Filter(length, figures),
    predictive = list(
      value = unlist(seen[c("x", "x1", "x2", "y", "y.trt", "y.con")]),
      density = unlist(seen[c("hx", "hx1", "hx2", "y.predprob", "y.predprob.trt", "y.predprob.con")])
    )
  )
}

curves_seen <- function(curves) {
  all_of <- function(name) unlist(lapply(curves, `[[`, name))
  # A band has no width after a curve's last time, nor before its first event, where R has NA or 1.
  edge <- function(name) unlist(lapply(curves, function(k) utils::head(ifelse(k$surv == 1, 1, k[[name]]), -1)))
  list(
    time = all_of("time"), survival = all_of("surv"),
    lower = edge("lower"), upper = edge("upper"),
    marked = unlist(lapply(curves, function(curve) curve$time[curve$n.censor > 0]))
  )
}

views <- list(
  predict.SurvCART = function(fit, data, arguments) {
    predicted <- export("predict.SurvCART", list(fit, data))
    predicted[c("row_number", setdiff(names(predicted), names(data)))]
  },
  predict.LongCART = function(fit, data, arguments) {
    predicted <- export("predict.LongCART", list(fit, data, fit$patid))
    once <- predicted[match(sort(unique(predicted$row_number)), predicted$row_number), ]
    own <- unsplit(lapply(split(once, once$node), function(leaf) {
      rep_len(eval(str2lang(leaf$profile[1]), leaf), nrow(leaf)) # R's own profile, leaf by leaf
    }), once$node)
    list(
      row_number = once$row_number, node = once$node, profile = once$profile, predval = own,
      `r rows` = nrow(predicted), `r wrong` = sum(abs(once$predval - own) > 1e-9)
    )
  },
  KMPlot = function(fit, data, arguments) {
    draw <- function() export("KMPlot", c(list(fit), arguments))
    curves_seen(if (isFALSE(arguments$overlay)) {
      drawn_by("plot.survfit", "survival", function(frame) unclass(frame$x), draw())
    } else {
      points <- draw()$data.survplot
      split(points, points$strata)[rank(as.numeric(fit$nodelab$node))]
    })
  },
  plot = function(fit, data, arguments) {
    places <- export(paste0("plot.", class(fit)), c(list(fit), arguments))
    if (isTRUE(arguments$compress)) list(nodes = length(places$x)) else list(x = places$x)
  },
  text = function(fit, data, arguments) {
    export(paste0("plot.", class(fit)), list(fit))
    written <- drawn_by(
      "text.default", "graphics", function(frame) frame$labels,
      export(paste0("text.", class(fit)), c(list(fit), arguments))
    )
    rules <- strsplit(stats::na.omit(written[[1]]), "<")
    list(
      var = vapply(rules, `[`, "", 1), cut = as.numeric(vapply(rules, `[`, "", 2)),
      n = as.numeric(sub("(?s).*\n[nN]= *([0-9]+).*", "\\1", written[[2]], perl = TRUE))
    )
  },
  ProfilePlot = function(fit, data, arguments) {
    lines <- drawn_by(
      "plot.xy", "graphics", function(frame) frame$xy,
      export("ProfilePlot", c(list(fit), arguments))
    )
    list(time = unlist(lapply(lines, `[[`, "x")), mean = unlist(lapply(lines, `[[`, "y")))
  }
)

observe <- function(name, data, arguments, wanted_views) {
  seconds <- system.time(fit <- attempt(call_with_data(name, data, arguments)), gcFirst = FALSE)[["elapsed"]]
  sections <- if (is.list(fit) && !is.null(fit[["error"]])) {
    list(call = fit)
  } else if (name %in% c("SurvCART", "LongCART")) {
    c(tree_seen(fit), lapply(wanted_views, function(view) {
      attempt(views[[sub("^(plot|text)[.].*", "\\1", view$name)]](fit, data, view$arguments))
    }))
  } else if (is.null(data)) {
    trial_seen(fit)
  } else {
    list(tests = tests_seen())
  }
  # The sizes of the samples on which survreg diverged.
  if (length(notes$lost)) sections[[1]]$`r lost fits` <- unique(unlist(notes$lost))
  list(sections = sections, seconds = seconds)
}

# survreg stops a little short of the maximum. This shows what the package gives when it does not.
observe_converged <- function(...) {
  tighter <- quote({
    rel.tolerance <- 1e-13
    maxiter <- iter.max <- 200
  })
  suppressMessages(capture.output(trace("survreg.control", tighter, print = FALSE, where = asNamespace("survival"))))
  on.exit(suppressMessages(untrace("survreg.control", where = asNamespace("survival"))))
  observe(...)
}
