# Rscript run.R [DATA_DIR] [MODEL_NAME] [START]
#   DATA_DIR    the data folder (default: the case's own), or one season's folder inside it
#   MODEL_NAME  cohorts{1,2,3}_{constant,linear,broken_stick}, default cohorts2_constant, on Snares 2008;
#               prefix "SEASON/" for another season; "grid" fits all nine models from all 20 starts;
#               suffix "_coleraine" (also on "grid") for the observed-variance length likelihood
#   START       fit only from this row of starts.csv; 0 is the fixed start
# Prints one JSON object. By default the best of the 20 starts are refined by search_weeks();
# "grid" and START leave that search out. seconds$fit is the mean time of one nlminb run from a start.
suppressMessages({ library(TMB); library(jsonlite) })

growth_names <- list(constant = "growth_rate", linear = c("growth_first", "growth_last"),
                     broken_stick = c("growth_last", "growth_break", "growth_at_break"))
scalar_names <- c("sel_mode", "sel_left", "sel_right", "recruit_mean", "recruit_sd", "growth_var")
limits <- rbind(  # lower, upper, start
  sel_mode = c(10, 40, 21), sel_left = c(0.5, 20, 10.25), sel_right = c(0.5, 20, 10.25),
  recruit_mean = c(9, 18, 13.5), recruit_sd = c(0.5, 5, 2.75), growth_var = c(0.05, 3, 1.525),
  growth_rate = c(0.5, 2, 1.25), growth_first = c(0.5, 2, 1.25), growth_last = c(0, 1.5, 0.75),
  growth_break = c(9, 25, 17.5), growth_at_break = c(0, 2, 1), cohort_size = c(0.01, 3000, 550))
now <- function() as.numeric(Sys.time())

load_template <- function(source) {
  name <- paste0("arrow_squid_", substr(tools::md5sum(source), 1, 12))
  for (root in c(tools::R_user_dir("arrow-squid", "cache"), file.path(dirname(tempdir()), "arrow-squid-cache"))) {
    dir <- file.path(root, paste0("R", getRversion(), "-TMB", packageVersion("TMB")))
    dir.create(dir, recursive = TRUE, showWarnings = FALSE)
    if (file.access(dir, 2) == 0) break
  }
  dll <- dynlib(file.path(dir, name))
  if (!file.exists(dll)) {
    file.copy(source, file.path(dir, paste0(name, ".cpp")), overwrite = TRUE, copy.mode = FALSE)
    old <- setwd(dir); on.exit(setwd(old))
    code <- sprintf("TMB::compile('%s.cpp', flags = '-O2', framework = 'TMBad')", name)
    system2(file.path(R.home("bin"), "Rscript"), c("-e", shQuote(code)), stdout = "compile.log", stderr = "compile.log")
    if (!file.exists(dll)) stop("compilation failed; see ", file.path(dir, "compile.log"))
  }
  dyn.load(dll)
  name
}

read_season <- function(dir, starts_file) {
  read <- function(name) read.csv(file.path(dir, paste0(name, ".csv")))
  catch <- read("catch"); cpue <- read("cpue"); tows <- read("tows"); lengths <- read("lengths")
  observed <- tapply(lengths$proportion, lengths[c("length_cm", "week")], sum)
  bin <- as.numeric(rownames(observed))
  stopifnot(catch$week == seq_len(nrow(catch)), diff(bin) == 1, colnames(observed) == tows$week, !anyNA(observed))
  list(starts = read.csv(starts_file),
       data = list(bin = bin, weight = 0.0171 * bin^3.08, catch_t = catch$catch_t, cpue_week = cpue$week,
                   cpue = cpue$cpue, length_week = tows$week, tows = tows$tows, observed = unname(observed),
                   first_week = -10L, m = 0.017, u_max = 0.9, penalty_weight = 1000, cpue_cv = 0.3,
                   variance_floor = 0.1 / length(bin)))
}

make_model <- function(season, name, dll) {
  part <- regmatches(name, regexec("^cohorts([123])_(constant|linear|broken_stick)(_coleraine)?$", name))[[1]]
  if (!length(part)) stop("unknown model: ", name)
  k <- as.integer(part[2]); growth <- growth_names[[part[3]]]
  last <- max(season$data$length_week)
  weeks <- rbind(c(-10, 1, -4.5), c(1, last, 4.5), c(1, last, 10.5))[1:k, , drop = FALSE]
  table <- unname(rbind(limits[c(scalar_names, growth), ], weeks, limits[rep("cohort_size", k), ]))
  names <- c(scalar_names, growth, rep(c("cohort_week", "cohort_size"), each = k))
  slot <- replace(names, names %in% growth, "growth")
  t0 <- now()
  data <- c(season$data, observed_variance = as.integer(nzchar(part[4])))
  obj <- MakeADFun(data, split(table[, 3], factor(slot, unique(slot))), DLL = dll, silent = TRUE)
  list(obj = obj, tape_seconds = now() - t0, names = names, cohorts = k, starts = season$starts,
       lower = table[, 1], upper = table[, 2], start = table[, 3])
}

start_values <- function(model, i) {
  x <- model$start
  if (i == 0) return(x)
  row <- model$starts[model$starts$start == i, ]
  if (nrow(row) != 1) stop("no such start: ", i)
  x[model$names == "sel_mode"] <- row$sel_mode
  for (n in c("cohort_week", "cohort_size")) x[model$names == n] <- unlist(row[paste0(n, "_", 1:model$cohorts)])
  x
}

# nlminb within the bounds. It sees cohort sizes on the log scale, and a tenth of each range as one unit.
minimise <- function(model, x, free = rep(TRUE, length(x))) {
  logged <- (model$names == "cohort_size")[free]
  inward <- function(v) { v <- v[free]; v[logged] <- log(v[logged]); v }
  outward <- function(z) { z[logged] <- exp(z[logged]); x[free] <- z; x }
  fn <- function(z) { f <- model$obj$fn(outward(z)); if (is.finite(f)) f else Inf }
  gr <- function(z) { g <- model$obj$gr(outward(z))[free]; g[logged] <- g[logged] * exp(z[logged]); g }
  lower <- inward(model$lower); upper <- inward(model$upper)
  opt <- tryCatch(nlminb(inward(x), fn, gr, lower = lower, upper = upper, scale = 10 / (upper - lower),
                         control = list(iter.max = 1000, eval.max = 2000)),
                  error = function(e) list(par = inward(x), objective = Inf, evaluations = c(0, 0)))
  list(x = pmin(pmax(outward(opt$par), model$lower), model$upper), objective = opt$objective,
       gradients = opt$evaluations[[2]])
}

# Arrival time has a local optimum in almost every week, so restart with each cohort moved to each week
# in turn (just after the week's start, where part-week growth has a slope) until nothing improves.
search_weeks <- function(model, best) {
  week <- which(model$names == "cohort_week"); size <- which(model$names == "cohort_size")
  repeat {
    before <- best$objective
    for (k in seq_along(week)) for (w in model$lower[week[k]]:(model$upper[week[k]] - 1)) {
      x <- best$x; x[week[k]] <- w + 0.05; x[size[k]] <- max(x[size[k]], 0.1 * sum(x[size]))
      run <- minimise(model, x)
      if (run$objective < best$objective - 1e-6) best <- run
    }
    if (best$objective > before - 1e-3) return(best)
  }
}

well_conditioned <- function(h) all(diag(h) > 0) && min(eigen(cov2cor(h), TRUE, TRUE)$values) > 1e-8

# Hold whatever has stopped on a bound or on a kink (a whole week, a whole cm of the break) and finish the rest
# with the exact Hessian. A first arrival time that the objective is flat in is held too.
# Later cohorts are put in order of arrival.
polish <- function(model, x) {
  obj <- model$obj; free <- NULL
  week <- which(model$names == "cohort_week"); size <- which(model$names == "cohort_size")
  i <- order(x[week]); x[week] <- x[week][i]; x[size] <- x[size][i]
  at <- function(z) replace(x, free, z)
  for (pass in 1:6) {
    low <- x - model$lower < 1e-7; high <- model$upper - x < 1e-7
    kink <- model$names %in% c("cohort_week", "growth_break") & abs(x - round(x)) < 1e-3 & !low & !high
    if (identical(free, !(low | high | kink))) break
    x[low] <- model$lower[low]; x[high] <- model$upper[high]; x[kink] <- round(x[kink])
    free <- !(low | high | kink)
    x <- minimise(model, x, free)$x
    x <- at(nlminb(x[free], function(z) obj$fn(at(z)), function(z) obj$gr(at(z))[free],
                   function(z) obj$he(at(z))[free, free], lower = model$lower[free], upper = model$upper[free],
                   scale = 10 / (model$upper - model$lower)[free],
                   control = list(rel.tol = 1e-14, sing.tol = 1e-20, iter.max = 300, eval.max = 600))$par)
  }
  flat <- rep(FALSE, length(x))
  for (step in 1:3) {
    if (free[week[1]] && !well_conditioned(obj$he(x)[free, free])) { flat[week[1]] <- TRUE; free[week[1]] <- FALSE }
    h <- obj$he(x)[free, free]
    if (step == 3 || !well_conditioned(h)) break
    y <- at(x[free] - chol2inv(chol(h)) %*% obj$gr(x)[free])
    if (any(y < model$lower | y > model$upper) || !isTRUE(obj$fn(y) <= obj$fn(x) + 1e-10)) break
    x <- y
  }
  list(x = x, free = free, kink = kink, bound = low | high, flat = flat)
}

as_named <- function(model, v) {
  out <- split(unname(v), factor(model$names, unique(model$names)))
  for (n in c("cohort_week", "cohort_size")) out[[n]] <- I(out[[n]])
  out
}
components <- function(model, x) model$obj$report(x)[c("lengths_nll", "cpue_nll", "catch_penalty")]

fit_model <- function(model, starts = model$starts$start, search = TRUE) {
  obj <- model$obj
  t0 <- now()
  runs <- lapply(starts, function(i) minimise(model, start_values(model, i)))
  t1 <- now()
  values <- sapply(runs, `[[`, "objective")
  if (!any(is.finite(values))) stop("no start gave a finite objective")
  ranked <- order(values); ranked <- ranked[is.finite(values[ranked])]
  top <- runs[head(ranked[c(TRUE, diff(values[ranked]) > 0.01)], 3)]  # the three best distinct optima
  if (search) top <- lapply(top, search_weeks, model = model)
  best <- polish(model, top[[which.min(sapply(top, `[[`, "objective"))]]$x)
  x <- best$x; free <- best$free; objective <- obj$fn(x)
  t2 <- now()
  # What sdreport() does (inverse Hessian, delta method), but on the free parameters only.
  hessian <- obj$he(x)[free, free]
  definite <- well_conditioned(hessian)
  se <- rep(NA_real_, length(x)); derived_names <- c("escapement", "escapement_biomass", "q", "francis_variance")
  derived_se <- setNames(rep(NA_real_, 4), derived_names)
  if (definite) {
    covariance <- chol2inv(chol(hessian))
    se[free] <- sqrt(diag(covariance))
    reported <- MakeADFun(obj$env$data, obj$env$parameters, DLL = obj$env$DLL, ADreport = TRUE, silent = TRUE)
    jacobian <- reported$gr(x)[, free]
    derived_se[] <- sqrt(rowSums((jacobian %*% covariance) * jacobian))
  }
  t3 <- now()
  for (i in 1:200) { y <- x * (1 - i * 1e-9); obj$fn(y); obj$gr(y) }
  t4 <- now()
  label <- ifelse(grepl("^cohort", model$names),
                  paste0(model$names, "[", ave(seq_along(x), model$names, FUN = seq_along), "]"), model$names)
  report <- obj$report(x)
  list(objective = objective, components = components(model, x),
       parameters = as_named(model, x), std_errors = as_named(model, se),
       derived = sapply(derived_names, function(n) list(estimate = report[[n]], std_error = derived_se[[n]]), simplify = FALSE),
       max_gradient = max(abs(obj$gr(x)[free])), at_bound = I(label[best$bound]), at_kink = I(label[best$kink]),
       flat = I(label[best$flat]), hessian_positive_definite = definite,
       starts = list(tried = length(starts), best_objective = min(values), reaching_best = sum(values < min(values) + 0.01),
                     reaching_fit = sum(values < objective + 0.01), objectives = I(values),
                     mean_gradient_calls = mean(sapply(runs, `[[`, "gradients"))),
       seconds = list(tape = model$tape_seconds, gradient = (t4 - t3) / 200, fit = (t1 - t0) / length(starts),
                      fit_all_starts = t1 - t0, refine = t2 - t1, sdreport = t3 - t2))
}

# jsonlite stops at 15 significant digits; numbers are formatted here so that they read back exactly.
to_json <- function(x) {
  exact <- function(v) {
    if (is.list(v)) return(lapply(v, exact))
    if (!is.double(v)) return(v)
    short <- sprintf("%.15g", v)
    text <- ifelse(!is.finite(v), "null", ifelse(suppressWarnings(as.numeric(short)) == v, short, sprintf("%.17g", v)))
    structure(if (inherits(v, "AsIs")) paste0("[", toString(text), "]") else unname(text), class = "json")
  }
  toJSON(exact(x), auto_unbox = TRUE, json_verbatim = TRUE, pretty = TRUE)
}

main <- function() {
  args <- commandArgs(TRUE)
  script <- gsub("~+~", " ", sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE)[1]), fixed = TRUE)
  here <- dirname(normalizePath(script))
  dir <- if (length(args) >= 1) args[1] else file.path(here, "..", "data")
  name <- if (length(args) >= 2) args[2] else "cohorts2_constant"
  if (grepl("/", name)) dir <- file.path(dir, dirname(name))
  else if (!file.exists(file.path(dir, "catch.csv"))) dir <- file.path(dir, "snares-2008")
  season <- read_season(dir, file.path(here, "starts.csv"))
  starts <- if (length(args) >= 3) as.integer(args[3]) else season$starts$start
  dll <- load_template(file.path(here, "model.cpp"))
  grid <- basename(name) %in% c("grid", "grid_coleraine")
  fit <- function(name) fit_model(make_model(season, name, dll), starts, search = !grid && length(args) < 3)
  if (!grid) return(cat(to_json(fit(basename(name))), "\n"))
  t0 <- now()
  models <- sapply(paste0("cohorts", rep(1:3, each = 3), "_", names(growth_names), sub("grid", "", basename(name))),
                   fit, simplify = FALSE)
  total <- function(what) sum(sapply(models, function(m) m$seconds[[what]]))
  seconds <- c(sapply(c("tape", "fit_all_starts", "refine", "sdreport"), total, simplify = FALSE), total = now() - t0)
  cat(to_json(list(models = models, seconds = seconds)), "\n")
}
if (sys.nframe() == 0) main()
