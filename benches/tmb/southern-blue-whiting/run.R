# Rscript run.R [DATA_DIR] [MODEL_NAME]: fit one model and print one JSON object.
suppressMessages(library(TMB))
HERE <- dirname(normalizePath(gsub("~+~", " ", sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE)[1]), fixed = TRUE)))

DEFAULTS <- list(
  first = 1979, last = 1996, first_recruit = 1979, equilibrium = FALSE, free_ratio = TRUE,
  weights = "early", acoustic = "absolute", age2 = "none", effort = FALSE, style = "sspa",
  # no model here changes the rest
  catch_in = "weight", n_early = 100, n_by_tows = FALSE, w_sel = 2, centre = FALSE,
  w_effort = 2, w_ratio = 0, age_cv = 2)
FROM_1970 <- list(equilibrium = TRUE, first = 1970)
TABLE_7 <- list(last = 1995, acoustic = "relative")
MODELS <- list(
  base = list(),
  variable_weight = list(weights = "variable"),
  age2_index = list(age2 = "absolute"),
  equilibrium = list(equilibrium = TRUE),
  equilibrium_1970_0 = FROM_1970,
  equilibrium_1970_5 = c(FROM_1970, first_recruit = 1974),
  equilibrium_1970_9 = c(FROM_1970, first_recruit = 1970, free_ratio = FALSE),
  with_effort = c(TABLE_7, effort = TRUE),
  with_effort_equilibrium = c(TABLE_7, effort = TRUE, equilibrium = TRUE),
  snapper_style = c(TABLE_7, style = "snapper"),
  hoki_style = c(TABLE_7, style = "hoki", equilibrium = TRUE))
settings <- function(...) Reduce(modifyList, list(...), DEFAULTS)

load_template <- function() {
  src <- file.path(HERE, "model.cpp")
  cache <- file.path(dirname(tempdir()), paste("tmb-southern-blue-whiting", Sys.info()[["user"]],
                                               packageVersion("TMB"), tools::md5sum(src), sep = "-"))
  lib <- dynlib(file.path(cache, "model"))
  if (!file.exists(lib)) {  # in a child process, to keep the compiler's output off stdout
    dir.create(cache, showWarnings = FALSE)
    file.copy(src, cache, overwrite = TRUE, copy.mode = FALSE)
    old <- setwd(cache); on.exit(setwd(old))
    system2(file.path(R.home("bin"), "Rscript"), c("-e", shQuote('TMB::compile("model.cpp", flags="-O2", framework="TMBad")')),
            stdout = "compile.log", stderr = "compile.log")
    if (!file.exists(lib)) stop("compilation failed, see ", file.path(cache, "compile.log"))
  }
  invisible(dyn.load(lib))
}

read_data <- function(dir = file.path(HERE, "..", "data")) {
  d <- sapply(c("catch", "catch_at_age", "acoustic", "cpue", "weight_at_age"),
              function(f) read.csv(file.path(dir, paste0(f, ".csv"))), simplify = FALSE)
  wide <- function(x, v) tapply(x[[v]], x[c("age", "year")], sum)
  c(d, list(C = wide(d$catch_at_age, "catch_thousands"), W = wide(d$weight_at_age, "weight_kg")))
}

inputs <- function(d, s) {
  years <- s$first:s$last; aged <- 1979:s$last
  index <- function(y) as.integer(y - s$first)
  when <- function(on, x) if (on) x else x[0]
  sspa <- s$style == "sspa"; pulse <- s$style == "snapper"
  weight <- matrix(switch(s$weights, variable = d$W[, paste(years)], early = d$W[, "1978"],
                          mean = rowMeans(d$W[, paste(1979:1996)])), nrow(d$W), length(years))
  caa <- d$C[, paste(aged)]
  catch <- d$catch$catch_t[match(years, d$catch$year)]; catch[is.na(catch)] <- 0
  unit <- weight
  if (s$catch_in == "numbers") { catch[years >= 1979] <- colSums(caa); unit[, years >= 1979] <- 1 }
  n <- ifelse(aged < 1986, s$n_early, 100)
  if (s$n_by_tows) n[match(d$cpue$year, aged)] <- 100 * d$cpue$tows / median(d$cpue$tows)
  p <- prop.table(caa, 2); np <- sweep(p, 2, n, "*")
  list(data = list(
    M = 0.2, pulse = +pulse, least_squares = +!sspa, centre_devs = +s$centre,
    first_catch = index(max(s$first, 1971)), first_aged = index(1979), year_1993 = index(1993),
    weight = weight, catch_unit = unit, catch_obs = catch, fixed_sel = c(0.15, 0.6, 0.95),
    age_weight = switch(s$style, sspa = np, snapper = (p > 0) / (2 * s$age_cv^2), hoki = np / (2 * (1 - p))),
    log_prop_obs = ifelse(p > 0, log(p), 0),
    acoustic_year = when(s$acoustic != "none", index(d$acoustic$year)), log_acoustic = log(d$acoustic$adult_biomass_t),
    age2_year = when(s$age2 != "none", index(d$acoustic$year)), log_age2 = log(d$acoustic$prerecruit_thousands),
    effort_year = when(s$effort, index(d$cpue$year)), log_effort = log(d$cpue$effort),
    cpue_year = when(!sspa, index(d$cpue$year)), log_cpue = log(d$cpue$cpue),
    w_catch = 200, w_acoustic = 5, w_age2 = 2, w_effort = s$w_effort, w_sel = s$w_sel, w_ratio = s$w_ratio),
  parameters = list(
    log_n_initial = when(!s$equilibrium, rep(10, 9)),
    log_recruit = rep(11, s$last - s$first_recruit + 1),
    log_f = when(!pulse, rep(-2, sum(years > 1970))),
    log_sel = when(!pulse, c(-2, -0.5, 0)),
    sel_dev_2 = when(sspa, 0 * aged), sel_dev_3 = when(sspa, 0 * aged),
    log_r0_ratio = when(s$equilibrium && s$free_ratio, 0),
    log_q_acoustic = when(s$acoustic == "relative", 0), log_q_age2 = when(s$age2 == "relative", 0),
    log_q_effort = when(s$effort, -12), log_q_cpue = when(!sspa, -12)))
}

tape <- function(x) MakeADFun(x$data, x$parameters, DLL = "model", silent = TRUE)
minimise <- function(obj, start = obj$par)  # a trial step of snapper_style can return NaN; nlminb backs off
  suppressWarnings(nlminb(start, obj$fn, obj$gr, control = list(iter.max = 3000, eval.max = 5000)))
by_name <- function(x, labels) split(as.numeric(x), factor(labels, unique(labels)))
components <- function(obj, par, s) {
  used <- c(age = TRUE, catch = s$style != "snapper", acoustic = s$acoustic != "none", age2 = s$age2 != "none",
            effort = s$effort, cpue = s$style != "sspa", selectivity = s$style == "sspa")
  r <- obj$report(par)[c("nll_age", "nll_catch", "nll_acoustic", "nll_age2", "nll_effort", "nll_cpue", "pen_sel")]
  setNames(r, names(used))[used]
}

fit_model <- function(d, s) {
  seconds <- list()
  timed <- function(name, expr) {
    t0 <- Sys.time(); force(expr)
    seconds[[name]] <<- as.numeric(Sys.time() - t0, units = "secs")
    expr
  }
  x <- inputs(d, s)
  obj <- timed("tape", tape(x))
  opt <- timed("fit", minimise(obj))
  if (opt$convergence != 0) stop("nlminb: ", opt$message)
  par <- opt$par; labels <- names(par)
  timed("newton", for (i in 1:2) par <- par - solve(obj$he(par), drop(obj$gr(par))))
  sdr <- timed("sdreport", sdreport(obj, par, hessian.fixed = obj$he(par)))
  if (!sdr$pdHess) stop("the Hessian is not positive definite")
  timed("gradient", for (i in 1:2000) { x <- par + i * 1e-9; obj$fn(x); obj$gr(x) })  # TMBad skips an unchanged point
  seconds$gradient <- seconds$gradient / 2000
  list(objective = obj$fn(par), components = components(obj, par, s), parameters = by_name(par, labels),
       std_errors = by_name(sqrt(diag(sdr$cov.fixed)), labels),
       derived = Map(function(e, se) list(estimate = e, std_error = se),
                     by_name(sdr$value, names(sdr$value)), by_name(sdr$sd, names(sdr$value))),
       max_gradient = max(abs(obj$gr(par))), seconds = seconds)
}
json <- function(x, ...) {  # 17 significant digits; jsonlite on its own stops at 15
  text <- function(v) {
    s <- if (is.matrix(v)) apply(v, 1, text) else sprintf("%.17g", v)
    structure(if (length(s) == 1) s else paste0("[", toString(s), "]"), class = "json")
  }
  jsonlite::toJSON(rapply(x, text, how = "replace"), json_verbatim = TRUE, ...)
}

if (sys.nframe() == 0) {
  args <- commandArgs(TRUE)
  name <- if (length(args) > 1) args[2] else "base"
  if (!name %in% names(MODELS)) stop("unknown model '", name, "'; choose from ", toString(names(MODELS)))
  d <- if (length(args)) read_data(args[1]) else read_data()
  load_template()
  cat(json(fit_model(d, settings(MODELS[[name]]))), "\n")
}
