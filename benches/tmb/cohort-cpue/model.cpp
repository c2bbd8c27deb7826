// Two-cohort mixture of catch-at-length, length-weight model and DeLury depletion.
// All parameters are on their natural scale. Indices are zero-based; cohort 0 is early, 1 is late.
#include <TMB.hpp>

enum { BY_TOW, BY_ROW, TWEEDIE, LENGTH_WEIGHT, DELURY };

// Negative log densities, constants included.
template<class Type> Type normal(Type x, double m, double s) { return -dnorm(x, Type(m), Type(s), true); }
template<class Type> Type lognormal(Type x, double mean, double s) { return normal(log(x), std::log(mean) - s * s / 2, s) + log(x); }
template<class Type> Type student3(Type x, double s) { return std::log(s) - dt(x / s, Type(3), true); }
template<class Type> Type iid(const vector<Type>& e, Type sd) {
  return Type(e.size()) * (log(sd) + 0.5 * std::log(2 * M_PI)) + (e * e).sum() / (Type(2) * sd * sd);
}

template<class Type>
Type objective_function<Type>::operator() () {
  DATA_INTEGER(model);

  if (model == DELURY) {
    DATA_MATRIX(removals);                     // week x (area within year)
    DATA_SCALAR(m);
    DATA_IVECTOR(obs_week); DATA_IVECTOR(obs_stock);
    DATA_VECTOR(log_index); DATA_VECTOR(log_index_se);
    PARAMETER_VECTOR(escapement); PARAMETER_VECTOR(q); PARAMETER(sd_extra);
    Type grow = exp(m / 2);
    matrix<Type> mid(removals.rows(), removals.cols());
    vector<Type> initial_numbers = escapement;
    for (int s = 0; s < removals.cols(); s++)
      for (int w = removals.rows() - 1; w >= 0; w--) {
        Type after = initial_numbers(s) * grow;
        mid(w, s) = after + removals(w, s) / 2;
        initial_numbers(s) = (after + removals(w, s)) * grow;
      }
    Type nll = 0;
    for (int j = 0; j < log_index.size(); j++)
      nll -= dnorm(log_index(j), log(q(obs_stock(j) % 2) * mid(obs_week(j), obs_stock(j))),
                   sqrt(log_index_se(j) * log_index_se(j) + sd_extra * sd_extra), true);
    vector<Type> proportional_escapement = escapement / (initial_numbers * exp(-m * Type(removals.rows())));
    Type index = nll;
    REPORT(index); ADREPORT(initial_numbers); ADREPORT(proportional_escapement);
    return nll;
  }

  // ---- Length-weight ----
  DATA_VECTOR(lw_y); DATA_VECTOR(lw_x);        // log(weight), log(length / 20)
  DATA_IVECTOR(lw_tow); DATA_IVECTOR(lw_tow_year); DATA_IVECTOR(lw_tow_area);
  PARAMETER(lw_intercept); PARAMETER(lw_snares); PARAMETER(lw_slope);
  PARAMETER(lw_sd_tow); PARAMETER(lw_sd_year); PARAMETER(lw_sd_resid);
  PARAMETER_VECTOR(u_lw_tow); PARAMETER_VECTOR(u_lw_year);
  vector<Type> lw_level(u_lw_tow.size()), resid(lw_y.size());
  for (int t = 0; t < lw_level.size(); t++)
    lw_level(t) = lw_intercept + lw_snares * Type(lw_tow_area(t)) + u_lw_year(lw_tow_year(t)) + u_lw_tow(t);
  for (int j = 0; j < resid.size(); j++) resid(j) = lw_y(j) - lw_slope * lw_x(j) - lw_level(lw_tow(j));
  Type lw_data = iid(resid, lw_sd_resid), lw_effects = iid(u_lw_tow, lw_sd_tow) + iid(u_lw_year, lw_sd_year);
  REPORT(lw_data); REPORT(lw_effects);
  if (model == LENGTH_WEIGHT) return lw_data + lw_effects;

  // ---- Mixture ----
  DATA_VECTOR(sw); DATA_VECTOR(len);           // week - 20; length bins
  DATA_IVECTOR(week); DATA_IVECTOR(area); DATA_IVECTOR(year); DATA_IVECTOR(vessel);
  DATA_VECTOR(value); DATA_IMATRIX(which);     // distinct catches; length x tow index into them
  DATA_VECTOR(x_depth); DATA_VECTOR(x_duration); DATA_MATRIX(Z_depth); DATA_MATRIX(Z_duration);
  PARAMETER(linf); PARAMETER(k); PARAMETER(t0_early); PARAMETER(t0_gap); PARAMETER(length_scale); PARAMETER(length_df);
  PARAMETER(mix_intercept); PARAMETER(mix_week); PARAMETER(mix_snares);
  PARAMETER_VECTOR(cpue_intercept); PARAMETER_VECTOR(cpue_snares); PARAMETER_VECTOR(dispersion);
  PARAMETER(depth_slope); PARAMETER(duration_slope);
  PARAMETER(sd_tow); PARAMETER(sd_vessel); PARAMETER(sd_depth); PARAMETER(sd_duration);
  PARAMETER_VECTOR(sd_year); PARAMETER_VECTOR(sd_area_year); PARAMETER_VECTOR(sd_week);
  PARAMETER(tweedie_power);
  // Two effects are held as running totals, so that a catch row touches three random effects instead of 24:
  //   tow_total = u_tow + u_vessel + Z_depth u_depth + Z_duration u_duration;  week_total = u_week + u_area_year + u_year.
  // The change of variables is linear with determinant 1 and leaves the Laplace approximation as it is.
  PARAMETER_VECTOR(tow_total); PARAMETER_VECTOR(u_vessel); PARAMETER_VECTOR(u_depth); PARAMETER_VECTOR(u_duration);
  PARAMETER_MATRIX(u_year); PARAMETER_MATRIX(u_area_year); PARAMETER_MATRIX(week_total);   // a column per cohort
  int nw = sw.size(), nl = len.size(), n = week.size(), nv = value.size(), ncell = week_total.rows();

  Type priors = normal(linf, 40, 5) + lognormal(k, 0.2, 0.3) + normal(t0_early, -26, 10) + lognormal(t0_gap, 26, 0.5)
    + normal(length_scale, 2, 2.5) + lognormal(length_df, 1, 1)
    + normal(mix_intercept, -2, 2) + lognormal(mix_week, 5, 1) + lognormal(mix_snares, 5, 1)
    + normal(depth_slope, 0, 5) + normal(duration_slope, 0, 5) + normal(sd_tow, 0, 2) + normal(sd_vessel, 0, 2)
    + student3(sd_depth, 2.5) + student3(sd_duration, 2.5);
  vector<Type> u_tow = tow_total - Z_depth * u_depth - Z_duration * u_duration;
  for (int i = 0; i < n; i++) u_tow(i) -= u_vessel(vessel(i));
  Type tow_effects = iid(u_tow, sd_tow), vessel_effects = iid(u_vessel, sd_vessel);
  Type spline_effects = iid(u_depth, sd_depth) + iid(u_duration, sd_duration), cohort_effects = 0;

  // Whatever depends only on week, length, cell or the value of the catch is computed once.
  matrix<Type> level(ncell, 2), base(nv, 2), shape(nv, 2);
  array<Type> log_f(nl, nw, 2), g(nl, nw, 2), g_sum(nw, 2);
  Type df = length_df, p1 = 1 - tweedie_power, p2 = 2 - tweedie_power;
  Type t_const = lgamma((df + 1) / 2) - lgamma(df / 2) - log(df * M_PI) / 2 - log(length_scale);
  for (int c = 0; c < 2; c++) {
    priors += normal(cpue_intercept(c), 5, 5) + normal(cpue_snares(c), 0, 5) + normal(dispersion(c), 0, 2)
      + normal(sd_year(c), 0, 2) + normal(sd_area_year(c), 0, 2) + normal(sd_week(c), 0, 2);
    vector<Type> u_week(ncell);
    for (int j = 0; j < ncell; j++) {
      int s = j / nw;
      u_week(j) = week_total(j, c) - u_area_year(s, c) - u_year(s / 2, c);
      level(j, c) = cpue_intercept(c) + cpue_snares(c) * Type(s % 2) + week_total(j, c);
    }
    cohort_effects += iid(vector<Type>(u_year.col(c)), sd_year(c)) + iid(vector<Type>(u_area_year.col(c)), sd_area_year(c))
      + iid(u_week, sd_week(c));
    Type t0 = c ? t0_early + t0_gap : t0_early, phi = dispersion(c), r = 1 / phi, log_phi = log(phi), lgamma_r = lgamma(r);
    for (int w = 0; w < nw; w++) {
      Type mean = linf * (1 - exp(-k * (sw(w) - t0)));
      g_sum(w, c) = 0;
      for (int l = 0; l < nl; l++) {
        Type z = (len(l) - mean) / length_scale, lf = t_const - (df + 1) / 2 * log(1 + z * z / df);
        log_f(l, w, c) = lf;
        g(l, w, c) = model == TWEEDIE ? exp(p1 * lf) / (phi * p1) : exp(lf) * phi;
        if (model == TWEEDIE) g_sum(w, c) += exp(p2 * lf) / (phi * p2);
      }
    }
    for (int v = 0; v < nv; v++) {             // the part of the log density that is free of the mean
      Type y = value(v);
      shape(v, c) = y + r;
      base(v, c) = model == TWEEDIE ? dtweedie(y, Type(1), phi, tweedie_power, true) - (y / p1 - 1 / p2) / phi
                                    : lgamma(y + r) - lgamma_r - lgamma(y + 1) + y * log_phi;
    }
  }
  array<Type> log_mix(nw, 2, 2);
  for (int w = 0; w < nw; w++) for (int a = 0; a < 2; a++) {
    Type x = mix_intercept + mix_week * sw(w) + mix_snares * Type(a);
    log_mix(w, a, 0) = -logspace_add(Type(0), x);
    log_mix(w, a, 1) = x + log_mix(w, a, 0);
  }

  Type catch_at_length = 0;
  vector<Type> p_late(n);
  for (int i = 0; i < n; i++) {
    int w = week(i), a = area(i), j = w + nw * (a + 2 * year(i));
    Type effect = tow_total(i) + depth_slope * x_depth(i) + duration_slope * x_duration(i);
    Type eta[2] = { level(j, 0) + effect, level(j, 1) + effect }, ll[2];
    if (model == BY_ROW) {
      Type A[2] = { exp(eta[0]), exp(eta[1]) };
      for (int l = 0; l < nl; l++) {
        int v = which(l, i);
        for (int c = 0; c < 2; c++)
          ll[c] = (log_mix(w, a, c) + base(v, c) + value(v) * log_f(l, w, c)) + value(v) * eta[c]
            - shape(v, c) * log(1 + A[c] * g(l, w, c));
        catch_at_length -= logspace_add(ll[0], ll[1]);
      }
      continue;
    }
    for (int c = 0; c < 2; c++) {
      Type fixed = log_mix(w, a, c), sum = 0, total = 0;
      for (int l = 0; l < nl; l++) fixed += base(which(l, i), c);
      if (model == TWEEDIE) {
        for (int l = 0; l < nl; l++) sum += value(which(l, i)) * g(l, w, c);
        ll[c] = fixed + sum * exp(p1 * eta[c]) - g_sum(w, c) * exp(p2 * eta[c]);
      } else {
        Type A = exp(eta[c]);
        for (int l = 0; l < nl; l++) {
          int v = which(l, i);
          total += value(v);
          fixed += value(v) * log_f(l, w, c);
          sum += shape(v, c) * log(1 + A * g(l, w, c));
        }
        ll[c] = fixed + total * eta[c] - sum;
      }
    }
    Type both = logspace_add(ll[0], ll[1]);
    catch_at_length -= both;
    if (isDouble<Type>::value) p_late(i) = exp(ll[1] - both);
  }

  // ---- Indices for a standard tow: kg and thousands of squid ----
  vector<Type> log_index_weight(2 * ncell), log_index_numbers(2 * ncell), per_gram(nl);
  for (int l = 0; l < nl; l++) per_gram(l) = exp(-lw_slope * log(len(l) / 20));
  for (int c = 0; c < 2; c++) for (int w = 0; w < nw; w++) {
    Type kg = 0, count = 0;
    for (int l = 0; l < nl; l++) { Type f = exp(log_f(l, w, c)); kg += f; count += f * per_gram(l); }
    kg = log(kg); count = log(count);
    for (int s = 0; s < ncell / nw; s++) {
      int j = w + nw * s;
      log_index_weight(j + ncell * c) = level(j, c) + kg;
      log_index_numbers(j + ncell * c) = level(j, c) + count - lw_intercept - lw_snares * Type(s % 2) - u_lw_year(s / 2);
    }
  }
  ADREPORT(log_index_weight); ADREPORT(log_index_numbers);
  REPORT(catch_at_length); REPORT(tow_effects); REPORT(vessel_effects); REPORT(spline_effects); REPORT(cohort_effects);
  REPORT(priors); REPORT(u_tow);
  if (model != BY_ROW) REPORT(p_late);
  return catch_at_length + tow_effects + vessel_effects + spline_effects + cohort_effects + lw_data + lw_effects + priors;
}
