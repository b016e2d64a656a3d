# method = "corrected", written plainly from docs/method.md. It shares no code with the package:
# survreg and lme fit the nodes, every cut is tried, and nothing is made fast.

least_hochberg <- function(log_p) min(log(seq_along(log_p)) + sort(log_p, decreasing = TRUE))

first_best <- function(values) {
  best <- max(values, na.rm = TRUE)
  which(values >= best - 1e-10 * abs(best))[1]
}

# ---- Node models. Each takes the rows of some subjects, and gives parts, loglik and a split statistic.

risk_sets <- function(time, ends) {
  distinct <- sort(unique(time))
  apart <- c(TRUE, diff(distinct) > sqrt(.Machine$double.eps) * mean(abs(distinct)))
  step <- cumsum(apart)[match(time, distinct)]
  steps <- sort(unique(step[ends]))
  list(at_risk = outer(step, steps, ">="), ending = outer(step, steps, "==") & ends)
}

survival_part <- function(time, ends, dist) {
  if (!any(ends)) return(list(loglik = 0))
  if (dist != "exponential" && all(time[ends] == max(time))) {
    return(list(loglik = NA_real_)) # the likelihood has no maximum
  }
  fit <- survival::survreg(survival::Surv(time, ends) ~ 1, dist = dist, rel.tolerance = 1e-13, maxiter = 200)
  location <- unname(fit$coefficients)
  w <- ((if (dist == "lognormal") log(time) else time) - location) / fit$scale
  e <- w - exp(dnorm(w, log = TRUE) - pnorm(w, lower.tail = FALSE, log.p = TRUE))
  g <- switch(dist, exponential = matrix(1, length(time)), weibull = cbind(1, log(time)), cbind(e, w * e - 1))
  sets <- risk_sets(time, ends)
  g_dH <- crossprod(sets$ending, g) / colSums(sets$at_risk)
  h <- colSums(sets$ending) / colSums(sets$at_risk)
  expected <- sweep(sets$at_risk, 2, h * (1 - h), "*")
  observed <- (sets$ending - sweep(sets$at_risk, 2, h, "*"))^2
  variance <- function(rows, whitener) {
    weights <- (g_dH / h) %*% whitener
    crossprod(weights, weights * colSums((2 * expected + observed)[rows, , drop = FALSE]) / 3)
  }
  list(
    u = ends * g - sets$at_risk %*% g_dH, variance = variance, loglik = fit$loglik[2],
    parameters = switch(dist,
      exponential = exp(-location),
      weibull = c(exp(-location / fit$scale), 1 / fit$scale),
      c(location, log(fit$scale))
    )
  )
}

logrank <- function(sets, left) {
  y <- colSums(sets$at_risk)
  d <- colSums(sets$ending)
  share <- c(left %*% sets$at_risk) / y
  variance <- sum(d * share * (1 - share) * (y - d) / pmax(y - 1, 1))
  if (variance > 1e-12) (sum(left %*% sets$ending) - sum(d * share))^2 / variance else NA
}

survival_model <- function(data, arguments) {
  dists <- arguments$time.dist
  if (arguments$cens.dist != "NA") dists <- c(dists, arguments$cens.dist)
  function(who) {
    time <- data[[arguments$timevar]][who]
    event <- data[[arguments$censorvar]][who] == arguments$event.ind
    ends <- list(event, !event)
    parts <- lapply(seq_along(dists), function(k) survival_part(time, ends[[k]], dists[k]))
    list(
      parts = parts, events = sum(event), own_loglik = parts[[1]]$loglik,
      loglik = sum(sapply(parts, `[[`, "loglik")), size = sum(ifelse(dists == "exponential", 1, 2)),
      parameters = unlist(lapply(parts, `[[`, "parameters")),
      scanner = function(part) {
        sets <- risk_sets(time, ends[[part]])
        function(left) logrank(sets, left)
      }
    )
  }
}

longitudinal_model <- function(data, arguments) {
  rows <- model.frame(as.formula(arguments$fixed), data, drop.unused.levels = TRUE)
  id <- data[[arguments$patid]]
  visits <- data.frame(y = model.response(rows), subject = match(id, unique(id)))
  visits$x <- model.matrix(terms(rows), rows)
  fitted <- function(who, method) {
    own <- visits[visits$subject %in% who, ]
    if (qr(own$x)$rank == ncol(own$x)) nlme::lme(y ~ 0 + x, own, ~ 1 | subject, method = method)
  }
  likelihood <- function(who) c(fitted(who, "ML")$logLik, NA)[1]
  function(who) {
    fit <- fitted(who, "REML")
    between <- c(nlme::getVarCov(fit))
    each <- lapply(split(visits, visits$subject)[who], function(own) {
      weighted <- solve(between + diag(fit$sigma^2, nrow(own)), own$x)
      list(u = t(crossprod(weighted, own$y - own$x %*% nlme::fixef(fit))), j = crossprod(weighted, own$x))
    })
    u <- do.call(rbind, lapply(each, `[[`, "u"))
    information <- function(rows) Reduce(`+`, lapply(each[rows], `[[`, "j"))
    root <- solve(chol(information(TRUE) / length(who)))
    variance <- function(rows, whitener) {
      kept <- root[, seq_len(ncol(whitener)), drop = FALSE]
      (2 * crossprod(kept, information(rows) %*% kept) + crossprod(u[rows, , drop = FALSE] %*% whitener)) / 3
    }
    whole <- likelihood(who)
    list(
      parts = list(list(u = u, variance = variance)), loglik = fit$logLik, own_loglik = 2 * whole,
      scanner = function(part) function(left) 2 * (likelihood(who[left]) + likelihood(who[!left]) - whole)
    )
  }
}

# ---- Tests

# A part's z, and the variance of their sum over any rows. NULL if there is nothing to test.
standardised <- function(part) {
  u <- part$u
  if (is.null(u)) return(NULL)
  rank <- function(k) qr(u[, seq_len(k), drop = FALSE], tol = 1e-6)$rank
  kept <- cumprod(sapply(seq_len(ncol(u)), rank) == seq_len(ncol(u))) == 1
  if (!any(kept)) return(NULL)
  whitener <- diag(ncol(u))[, kept, drop = FALSE] %*% solve(chol(crossprod(u[, kept, drop = FALSE]) / nrow(u)))
  list(z = u %*% whitener, variance = function(rows) part$variance(rows, whitener))
}

chi_square <- function(part, level) {
  form <- function(rows) {
    v <- eigen(part$variance(rows), symmetric = TRUE)
    along <- c(colSums(part$z[rows, , drop = FALSE]) %*% v$vectors)
    sum((along^2 / v$values)[v$values > 1e-9])
  }
  levels <- split(seq_along(level), level, drop = TRUE)
  statistic <- max(sum(sapply(levels, form)) - form(which(!is.na(level))), 0)
  log_p <- pchisq(statistic, (length(levels) - 1) * ncol(part$z), lower.tail = FALSE, log.p = TRUE)
  data.frame(statistic, log_p)
}

suprema <- function(part, x) {
  values <- split(seq_along(x), match(x, sort(unique(x))))
  is_fine <- !anyNA(x) && max(lengths(values)) <= length(x) / 8
  do.call(rbind, lapply(seq_len(ncol(part$z)), function(k) {
    steps <- if (is_fine) lengths(values) else sapply(values, function(rows) part$variance(rows)[k, k])
    if (!is_fine) steps <- steps + 1e-9 * (1 + sum(steps))
    sums <- cumsum(sapply(values, function(rows) sum(part$z[rows, k])))
    bridge <- sums - cumsum(steps) / sum(steps) * sums[length(sums)]
    statistic <- max(abs(bridge)) / sqrt(if (anyNA(x)) sum(steps) else length(x))
    data.frame(statistic, log_p = grid_log_tail(statistic, unname(steps)))
  }))
}

grid_log_tail <- function(d, counts) {
  p <- counts / sum(counts)
  if (max(p) <= 1 / 8) {
    k <- 1:2000
    x <- d + 0.5826 * sum(p^1.5)
    return(min(0, log(2) - 2 * x^2 + log(sum((-1)^(k - 1) * exp(-2 * (k^2 - 1) * x^2)))))
  }
  t <- head(cumsum(counts), -1) / sum(counts)
  logit <- qlogis(t)
  kept <- which(9 * t * (1 - t) >= max(t * (1 - t)) - 1e-12)
  crowded <- function(j) {
    all((j + c(-1, 1)) %in% kept) && all(diff(logit[j + -1:1]) < 0.25) &&
      floor(2 * logit[j]) == floor(2 * logit[j - 1])
  }
  kept <- kept[!sapply(kept, crowded)]
  stretch <- diff(t[kept])
  loss <- 0.5826 * (sqrt(stretch) - diff(cumsum(p^1.5)[kept]) / stretch)
  s <- sqrt(max(t * (1 - t)))
  near <- min(d, 5 * s)
  crossing <- crossing_chance(t[kept], pmax(near - (c(0, loss) + c(loss, 0)) / 2, 1e-9))
  log(min(crossing, 1)) + pnorm(-d / s, log.p = TRUE) - pnorm(-near / s, log.p = TRUE)
}

# The positive half of the 24-point Gauss-Legendre rule, from the eigenvectors of its Jacobi matrix.
legendre <- local({
  jacobi <- matrix(0, 24, 24)
  jacobi[cbind(2:24, 1:23)] <- 1:23 / sqrt(4 * (1:23)^2 - 1)
  found <- eigen(jacobi, symmetric = TRUE)
  list(nodes = found$values[1:12], weights = found$vectors[1, 1:12]^2)
})

crossing_chance <- function(t, barrier) {
  crossed <- before <- x <- 0
  mass <- 1
  for (j in seq_along(t)) {
    r <- (1 - t[j]) / (1 - before)
    sd <- sqrt((t[j] - before) * r)
    leaves <- pnorm(-barrier[j], x * r, sd) + pnorm(barrier[j], x * r, sd, lower.tail = FALSE)
    crossed <- crossed + sum(mass * leaves)
    nodes <- min(barrier[j], 6.5 * sqrt(t[j] * (1 - t[j]))) * legendre$nodes
    moves <- sapply(x * r, function(mean) {
      up <- dnorm(nodes, mean, sd, log = TRUE)
      density <- legendre$weights * (exp(up - max(up)) + exp(dnorm(-nodes, mean, sd, log = TRUE) - max(up)))
      density / sum(density)
    })
    mass <- c(moves %*% (mass * (1 - leaves)))
    x <- nodes
    before <- t[j]
  }
  crossed
}

test_covariate <- function(model, node, who, x, continuous, arguments) {
  gaps <- is.na(x)
  varies <- length(unique(x[!gaps])) > 1
  if (any(gaps) && arguments$missing == "stop") {
    return(if (varies) test_covariate(model, model(who[!gaps]), who[!gaps], x[!gaps], continuous, arguments))
  }
  components <- function(test) do.call(rbind, lapply(seq_along(node$parts), function(part) {
    if (!is.null(scores <- standardised(node$parts[[part]]))) cbind(test(scores), part)
  }))
  found <- rbind(
    if (varies) components(function(part) if (continuous) suprema(part, as.numeric(x)) else chi_square(part, x)),
    if (min(sum(gaps), sum(!gaps)) >= arguments$minbucket) components(function(part) chi_square(part, gaps))
  )
  if (!is.null(found)) {
    list(statistic = found$statistic, log_p = least_hochberg(found$log_p), part = found$part[first_best(-found$log_p)])
  }
}

# ---- Growing

# Every way to part the subjects, in the order in which ties are settled.
candidates <- function(x) {
  if (is.factor(x) && !is.ordered(x)) {
    level <- as.integer(addNA(droplevels(x), ifany = TRUE))
    sets <- as.matrix(expand.grid(c(TRUE, rep(list(c(FALSE, TRUE)), max(level) - 1))))
    return(lapply(seq_len(nrow(sets) - 1), function(i) list(cut = NA, left = unname(sets[i, level]))))
  }
  x <- as.numeric(x)
  by_cuts <- function(cuts, gaps_left) {
    lapply(cuts, function(cut) list(cut = if (cut > -Inf) cut else NA, left = ifelse(is.na(x), gaps_left, x < cut)))
  }
  cuts <- sort(unique(x))[-1]
  if (anyNA(x)) c(by_cuts(c(-Inf, cuts), TRUE), by_cuts(cuts, FALSE)) else by_cuts(cuts, FALSE)
}

# The statistic of both parameters' scores, or NULL if the distribution has no shape.
shape_scanner <- function(part) {
  if (is.null(part) || ncol(part$z) < 2) return(NULL)
  squares <- function(rows) colSums(part$z[rows, , drop = FALSE])^2 / diag(part$variance(rows))
  function(left) {
    if (min(diag(part$variance(left)), diag(part$variance(!left))) > 1e-9) sum(squares(left), squares(!left)) else NA
  }
}

best_split <- function(node, x, part, minbucket) {
  allowed <- Filter(function(way) min(sum(way$left), sum(!way$left)) >= minbucket, candidates(x))
  scan <- function(statistic) vapply(allowed, function(way) as.numeric(statistic(way$left)), 0)
  largest <- function(statistics) max(0, statistics, na.rm = TRUE)
  statistics <- scan(node$scanner(part))
  by_scores <- if (!is.null(node$events)) shape_scanner(standardised(node$parts[[part]]))
  if (!is.null(by_scores) && largest(scan(by_scores)) > 2 * largest(statistics)) statistics <- scan(by_scores)
  if (!all(is.na(statistics))) allowed[[first_best(statistics)]]
}

grow <- function(model, covariates, arguments, id = 1, who = seq_len(nrow(covariates)), node = model(who)) {
  here <- list(id = id, who = who, fit = node, var = NA, p = NA, cut = NA, improve = NA)
  if (length(who) < arguments$minsplit || floor(log2(id)) >= arguments$maxdepth) return(list(here))
  tests <- Map(function(x, continuous) {
    test_covariate(model, node, who, x[who], continuous == 1, arguments)
  }, covariates, arguments$tgvars)
  here$tests <- tests <- Filter(length, tests)
  if (!length(tests)) return(list(here))
  log_p <- sapply(tests, `[[`, "log_p")[sort(names(tests), method = "radix")]
  here$var <- names(log_p)[first_best(-log_p)]
  here$p <- exp(least_hochberg(log_p))
  if (here$p >= arguments$alpha) return(list(here))

  x <- covariates[[here$var]]
  routed <- if (arguments$missing == "stop") who[!is.na(x[who])] else who
  parent <- if (length(routed) < length(who)) model(routed) else node
  split <- best_split(parent, x[routed], tests[[here$var]]$part, arguments$minbucket)
  if (is.null(split)) {
    if (!is.null(node$events)) here$var <- here$p <- NA
    return(list(here))
  }
  sides <- list(routed[split$left], routed[!split$left])
  fits <- lapply(sides, model)
  here$cut <- split$cut
  here$improve <- fits[[1]]$own_loglik + fits[[2]]$own_loglik - parent$own_loglik
  below <- function(side) grow(model, covariates, arguments, 2 * id + side - 1, sides[[side]], fits[[side]])
  c(list(here), below(1), below(2))
}

# A tree in the sections that the harness compares. `data` has no gaps in the outcome or the id.
corrected_tree <- function(data, arguments) {
  arguments <- modifyList(list(
    minsplit = 40, minbucket = 20, alpha = 0.05, maxdepth = Inf, missing = "stop",
    event.ind = 1, time.dist = "exponential", cens.dist = "NA"
  ), arguments)
  survival <- is.null(arguments$fixed)
  subject <- if (survival) seq_len(nrow(data)) else match(data[[arguments$patid]], unique(data[[arguments$patid]]))
  model <- (if (survival) survival_model else longitudinal_model)(data, arguments)
  nodes <- grow(model, data[!duplicated(subject), arguments$gvars, drop = FALSE], arguments)

  each <- function(read) unlist(lapply(nodes, read), use.names = FALSE)
  field <- function(name) each(function(node) node[[name]])
  of_fit <- function(name) each(function(node) node$fit[[name]])
  of_tests <- function(name) each(function(node) lapply(node$tests, `[[`, name))
  reached <- rep(1, max(subject))
  for (node in nodes) reached[node$who] <- node$id
  present <- function(...) Filter(Negate(is.null), list(...))
  present(
    Treeout = present(ID = field("id"), n = each(function(node) length(node$who)), D = of_fit("events"), var = field("var")),
    exact = present(
      loglik = of_fit("loglik"), AIC = if (survival) 2 * of_fit("size") - 2 * of_fit("loglik"),
      index = field("cut"), `p (Instability)` = field("p"), improve = field("improve")
    ),
    tests = list(
      pval = exp(of_tests("log_p")), type = if (survival) of_tests("part"), statistic = of_tests("statistic"),
      log_pval = of_tests("log_p"),
      adjusted = each(function(node) p.adjust(exp(vapply(node$tests, `[[`, 0, "log_p")), "hochberg"))
    ),
    parameters = if (survival) list(value = of_fit("parameters")),
    routing = list(node = reached[subject])
  )
}
