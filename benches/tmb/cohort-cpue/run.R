#!/usr/bin/env Rscript
# Rscript run.R [DATA_DIR] [MODEL_NAME] [--points]
# MODEL_NAME: by_tow (default), by_row, tweedie, length_weight or delury. A suffix _paper is ignored.
# Prints one JSON object; --points adds the check points.
suppressMessages(library(TMB))
args <- commandArgs(TRUE); with_points <- "--points" %in% args; args <- setdiff(args, "--points")
here <- dirname(normalizePath(gsub("~+~", " ", sub("^--file=", "", grep("^--file=", commandArgs(), value = TRUE)[1]), fixed = TRUE)))
data_dir <- if (length(args) > 0) args[1] else file.path(here, "..", "data", "small")
name <- if (length(args) > 1) sub("_paper$", "", args[2]) else "by_tow"
models <- c("by_tow", "by_row", "tweedie", "length_weight", "delury")
if (!name %in% models) stop("MODEL_NAME must be one of: ", toString(models))
if (!file.exists(file.path(data_dir, "tows.csv"))) stop("no tows.csv in ", data_dir, " (give data/small or data/paper)")

# ---- Compile once, into a cache folder named after the template's checksum ----
dll <- "cohort_cpue"; cpp <- file.path(here, "model.cpp")
for (root in c(tools::R_user_dir("sqm-cases", "cache"), file.path(dirname(tempdir()), "sqm-cases"))) {
  cache <- file.path(root, paste(dll, packageVersion("TMB"), tools::md5sum(cpp), sep = "-"))
  dir.create(cache, FALSE, TRUE)
  if (file.access(cache, 2) == 0) break
}
lib <- file.path(cache, dynlib(dll))
if (!file.exists(lib)) {
  file.copy(cpp, file.path(cache, paste0(dll, ".cpp")), overwrite = TRUE, copy.mode = FALSE)
  old <- setwd(cache)
  system2(file.path(R.home("bin"), "Rscript"), c("-e", shQuote(sprintf('TMB::compile("%s.cpp", flags="-O2", framework="TMBad")', dll))),
          stdout = "compile.log", stderr = "compile.log")
  setwd(old)
  if (!file.exists(lib)) stop("compilation failed: see ", file.path(cache, "compile.log"))
}
invisible(dyn.load(lib))

# ---- Data ----
read <- function(f) read.csv(file.path(data_dir, paste0(f, ".csv")))
tows <- read("tows"); catch <- read("catch_at_length"); lw <- read("length_weight"); removals <- read("removals")
tows <- tows[order(tows$tow), ]; catch <- catch[order(catch$tow, catch$length_cm), ]
removals <- removals[order(removals$year, removals$area, removals$week), ]
years <- sort(unique(removals$year)); weeks <- sort(unique(removals$week)); lens <- sort(unique(catch$length_cm))
ny <- length(years); nw <- length(weeks); n <- nrow(tows)
stopifnot(nrow(catch) == n * length(lens), catch$tow == rep(tows$tow, each = length(lens)), catch$length_cm == lens,
          nrow(removals) == 2 * ny * nw, lw$tow %in% tows$tow)
code <- function(x, levels = sort(unique(x))) { i <- match(x, levels) - 1L; stopifnot(!anyNA(i)); i }
spline <- function(x, lo, hi, standard) {
  t <- (c(standard, x) - lo) / (hi - lo); D <- diff(diag(10), differences = 2)
  Z <- splines::splineDesign((-3:10) / 7, t, 4) %*% t(D) %*% solve(D %*% t(D))
  list(x = t[-1] - t[1], Z = sweep(Z[-1, ], 2, Z[1, ]))
}
depth <- spline(tows$depth_m, 80, 400, 200); duration <- spline(log(tows$duration_h), log(0.5), log(12), log(4))
kg <- catch[[if (name == "by_row") "catch_kg_by_row" else "catch_kg"]]
value <- sort(unique(kg)); weighed <- match(sort(unique(lw$tow)), tows$tow)
dat <- list(sw = weeks - 20, len = lens, week = code(tows$week, weeks), area = code(tows$area, c("auckland", "snares")),
            year = code(tows$year, years), vessel = code(tows$vessel), value = value, which = matrix(code(kg), length(lens)),
            x_depth = depth$x, Z_depth = depth$Z, x_duration = duration$x, Z_duration = duration$Z,
            lw_y = log(lw$weight_g), lw_x = log(lw$length_cm / 20), lw_tow = code(lw$tow))
dat$lw_tow_year <- dat$year[weighed]; dat$lw_tow_area <- dat$area[weighed]

# ---- Parameters: start, bounds, two check points. Those with a positive lower bound are searched on the log scale. ----
P <- function(start, lower, upper, a, b) list(start = start, lower = lower, upper = upper, a = a, b = b)
lw_pars <- list(
  lw_intercept = P(5, 0, 10, 5, 5.2), lw_snares = P(0, -2, 2, 0, 0.1), lw_slope = P(3, 1, 5, 3, 3.1),
  lw_sd_tow = P(0.1, 0.001, 2, 0.1, 0.05), lw_sd_year = P(0.1, 0.001, 2, 0.1, 0.04), lw_sd_resid = P(0.1, 0.001, 2, 0.15, 0.12))
mix_pars <- list(
  linf = P(30, 20, 50, 31, 30.5), k = P(0.08, 0.01, 1, 0.075, 0.08), t0_early = P(-30, -60, -20, -30, -29),
  t0_gap = P(16, 1, 60, 16, 15.5), length_scale = P(3, 0.1, 20, 3, 2.5), length_df = P(4, 0.5, 100, 4, 6),
  mix_intercept = P(-2, -5, 5, -1, -2), mix_week = P(0.3, 0.001, 10, 0.3, 0.5), mix_snares = P(2, 0.001, 20, 3, 4),
  cpue_intercept = P(c(8, 8), 0, 20, c(8, 8), c(7.5, 8.5)), cpue_snares = P(c(0, 0), -10, 10, c(0, 0), c(-0.5, -0.25)),
  dispersion = P(c(0.7, 0.7), 0.01, 20, c(0.5, 0.5), c(0.4, 0.6)),
  depth_slope = P(0, -20, 20, 0, -0.5), duration_slope = P(0, -20, 20, 1, 1.5),
  sd_tow = P(0.5, 0.01, 10, 1, 0.8), sd_vessel = P(0.5, 0.01, 10, 0.5, 0.3),
  sd_depth = P(0.2, 0.01, 10, 0.2, 0.3), sd_duration = P(0.2, 0.01, 10, 0.2, 0.1),
  sd_year = P(c(0.5, 0.5), 0.01, 10, c(0.5, 0.5), c(0.4, 0.7)), sd_area_year = P(c(0.5, 0.5), 0.01, 10, c(0.5, 0.5), c(0.6, 0.3)),
  sd_week = P(c(0.5, 0.5), 0.01, 10, c(0.5, 0.5), c(0.8, 0.4)), tweedie_power = P(1.7, 1.01, 1.99, 1.8, 1.9))
delury_pars <- list(escapement = P(rep(100, 2 * ny), 0.1, 1e5, rep(100, 2 * ny), 20 * (1:(2 * ny))),
                    q = P(c(0.2, 0.2), 1e-5, 100, c(0.2, 0.2), c(0.3, 0.1)), sd_extra = P(0.3, 0.01, 5, 0.3, 0.2))
lw_random <- list(u_lw_tow = numeric(length(weighed)), u_lw_year = numeric(ny))
mix_random <- list(tow_total = numeric(n), u_vessel = numeric(max(dat$vessel) + 1), u_depth = numeric(8), u_duration = numeric(8),
                   u_year = matrix(0, ny, 2), u_area_year = matrix(0, 2 * ny, 2), week_total = matrix(0, 2 * ny * nw, 2))
parts <- c("index", "catch_at_length", "tow_effects", "vessel_effects", "spline_effects", "cohort_effects", "lw_data", "lw_effects", "priors")
clock <- function(expr) system.time(expr, gcFirst = FALSE)[["elapsed"]]
by_name <- function(x, names) lapply(split(c(unname(x)), factor(names, unique(names))), c)

build <- function(name, dat) {
  pars <- switch(name, delury = delury_pars, length_weight = lw_pars, c(lw_pars, mix_pars))
  random <- switch(name, delury = list(), length_weight = lw_random, c(lw_random, mix_random))
  map <- if (name %in% c("by_tow", "by_row")) list(tweedie_power = factor(NA)) else list()
  tape <- clock(obj <- MakeADFun(c(list(model = match(name, models) - 1L), dat), c(lapply(pars, `[[`, "start"), random), map = map,
                                 random = names(random), DLL = dll, silent = TRUE))
  column <- function(f) unlist(lapply(pars[unique(names(obj$par))], function(p) rep_len(p[[f]], length(p$start))), use.names = FALSE)
  list(obj = obj, tape = tape, names = names(obj$par), lower = column("lower"), upper = column("upper"),
       points = list(column("a"), column("b")), random = obj$env$random)
}
components <- function(m, full) { r <- m$obj$report(full); r[intersect(parts, names(r))] }
marginal <- function(m, x) {
  objective <- c(m$obj$fn(x)); full <- m$obj$env$last.par; comp <- components(m, full)
  if (length(m$random)) comp$laplace <- objective - sum(unlist(comp))
  list(objective = objective, components = comp, full = full)
}
effects <- function(m, full) {                 # the random effects as the spec has them
  u <- by_name(full[m$random], names(full)[m$random])
  if (!is.null(u$tow_total)) {
    u$u_tow <- m$obj$report(full)$u_tow
    u$u_week <- u$week_total - rep(u$u_area_year, each = nw) - rep(u$u_year, each = 2 * nw)
    u$tow_total <- u$week_total <- NULL
  }
  u
}
check_point <- function(m, x) {
  env <- m$obj$env
  if (length(m$random)) { env$last.par.best[m$random] <- 0; env$value.best <- Inf }
  at <- marginal(m, x)
  out <- list(parameters = by_name(x, m$names), objective = at$objective, components = at$components, gradient = by_name(m$obj$gr(x), m$names))
  if (length(m$random)) {
    zero <- at$full; zero[m$random] <- 0
    out$joint_at_zero <- list(objective = env$f(zero), components = components(m, zero), gradient = by_name(env$f(zero, order = 1)[-m$random], m$names))
    out$random_effects <- effects(m, at$full)
  }
  out
}

fit <- function(m) {
  obj <- m$obj; logged <- m$lower > 0
  to <- function(x) { x[logged] <- log(x[logged]); x }
  from <- function(z) { z[logged] <- exp(z[logged]); z }
  slope <- function(z) ifelse(logged, exp(z), 1)
  fn <- function(z) { v <- obj$fn(from(z)); if (is.finite(v)) v else Inf }
  gr <- function(z) c(obj$gr(from(z))) * slope(z)
  lo <- to(m$lower); hi <- to(m$upper); s <- list(tape = m$tape)
  s$fit <- clock({
    # Curvatures span six orders of magnitude; scaling by those at the start cuts the iterations about thirtyfold.
    z <- to(obj$par); fn(z); g <- gr(z)
    curvature <- vapply(seq_along(z), function(j) { z[j] <- z[j] + 1e-4; (gr(z)[j] - g[j]) / 1e-4 }, 0)
    opt <- nlminb(z, fn, gr, scale = sqrt(pmax(abs(curvature), 1)), lower = lo, upper = hi, control = list(iter.max = 1000, eval.max = 2000))
  })
  optimiser <- list(message = opt$message, objective = opt$objective, iterations = opt$iterations)
  g <- gr(opt$par); free <- !(opt$par <= lo & g > 0 | opt$par >= hi & g < 0)
  if (!isTRUE(max(abs(g / sqrt(pmax(abs(curvature), 1)))[free]) < 1)) {
    message("no stationary point found (", opt$message, ")")
    return(list(converged = FALSE, objective = opt$objective, parameters = by_name(from(opt$par), m$names), optimiser = optimiser, seconds = s))
  }
  # Newton steps on the parameters that are off their bounds, to give reference values good to many digits.
  z <- opt$par
  s$hessian <- clock(H <- optimHess(z, fn, gr, control = list(ndeps = rep(1e-4, length(z)))))
  s$polish <- clock(for (step in 1:30) {
    fn(z); g <- gr(z); free <- !(z <= lo & g > 0 | z >= hi & g < 0)
    if (max(abs(g[free])) < 1e-7) break
    trial <- z; trial[free] <- pmin(pmax(z[free] - solve(H[free, free], g[free]), lo[free]), hi[free])
    if (fn(trial) > fn(z) + 1e-7) break
    z <- trial
  })
  if (max(abs(z - opt$par)) > 1e-5) s$polish <- s$polish + clock(H <- optimHess(z, fn, gr, control = list(ndeps = rep(1e-4, length(z)))))
  x <- ifelse(z <= lo, m$lower, ifelse(z >= hi, m$upper, from(z)))
  at <- marginal(m, x); g <- c(obj$gr(x)); obj$env$last.par.best <- at$full
  H <- H / outer(slope(z), slope(z)); H[!free, ] <- 0; H[, !free] <- 0
  se <- rep(NA, length(x)); se[free] <- sqrt(diag(chol2inv(chol(H[free, free]))))
  diag(H)[!free] <- max(H) * 1e3                # a parameter on a bound is treated as known
  s$sdreport <- s$hessian + clock(sdr <- sdreport(obj, x, H, getReportCovariance = FALSE)); s$hessian <- NULL
  derived <- Map(function(e, s) list(estimate = e, std_error = s), by_name(sdr$value, names(sdr$value)), by_name(sdr$sd, names(sdr$value)))
  for (d in grep("^log_", names(derived), value = TRUE)) {
    e <- exp(derived[[d]]$estimate)
    derived[[sub("^log_", "", d)]] <- list(estimate = e, std_error = e * derived[[d]]$std_error); derived[[d]] <- NULL
  }
  p_late <- obj$report(at$full)$p_late
  if (!is.null(p_late)) derived$late_tows <- list(estimate = c(tapply(p_late, factor(dat$week + nw * (dat$area + 2 * dat$year), seq_len(2 * ny * nw) - 1), sum, default = 0), use.names = FALSE))
  reps <- if (length(m$random)) 10 else 1000    # each at a new point near the optimum, so the inner problem is solved again
  s$gradient <- clock(for (i in 1:reps) { zi <- z + 0.001 * (-1)^i; fn(zi); gr(zi) }) / reps
  list(converged = TRUE, objective = at$objective, components = at$components, parameters = by_name(x, m$names), std_errors = by_name(se, m$names),
       at_bound = I(paste0(m$names, ifelse(m$names %in% m$names[duplicated(m$names)], sprintf("[%d]", sequence(rle(m$names)$lengths)), ""))[!free]),
       derived = derived, max_gradient = max(abs(g[free])), optimiser = optimiser, seconds = s)
}
delury_inputs <- function(first) {
  i <- first$derived$index_numbers; cell <- which(first$derived$late_tows$estimate >= 0.5); late <- cell + 2 * ny * nw
  data.frame(removals[cell, c("year", "area", "week")], log_index = log(i$estimate[late]), log_index_se = i$std_error[late] / i$estimate[late], row.names = NULL)
}
delury_data <- function(d) list(removals = matrix(removals$late_catch_millions, nw), m = 0.05, obs_week = code(d$week, weeks),
                                obs_stock = (d$area == "snares") + 2L * code(d$year, years), log_index = d$log_index, log_index_se = d$log_index_se)

# ---- Run ----
if (name == "delury") {
  first <- fit(build("by_tow", dat)); stopifnot(first$converged); inputs <- delury_inputs(first)
  m <- build(name, delury_data(inputs))
  result <- c(fit(m), list(inputs = as.list(inputs), first_stage = first))
} else {
  m <- build(name, dat); result <- fit(m)
}
if (with_points) result$points <- lapply(m$points, check_point, m = m)
json <- function(x) {                           # 17 significant digits
  if (is.list(x)) return(if (is.null(names(x))) paste0("[", paste(vapply(x, json, ""), collapse = ","), "]")
                         else paste0("{", paste0('"', names(x), '":', vapply(x, json, ""), collapse = ",", recycle0 = TRUE), "}"))
  v <- if (is.character(x)) sprintf('"%s"', x) else if (is.logical(x)) tolower(x) else ifelse(is.finite(x), sprintf("%.17g", as.double(x)), "null")
  if (length(v) == 1 && !inherits(x, "AsIs")) v else paste0("[", paste(v, collapse = ","), "]")
}
cat(json(result), "\n", sep = "")
