// Weekly length-structured squid model.
// One tape serves every parameter value: all branches on parameters are conditional expressions.
#include <TMB.hpp>

// Upper-triangular growth transition for a fraction p of a week (equation 3).
// Rows are kept unnormalised, with their reciprocal sums beside them. When mean growth is
// the same at every length, all rows are one shifted kernel, and only that kernel is stored.
template <class Type>
struct Growth {
  int n;
  bool shared;
  matrix<Type> kernel;  // kernel(increment, row)
  vector<Type> inverse_sum;

  Growth(const vector<Type>& mean, Type variance, Type p, bool shared)
      : n(mean.size()), shared(shared), kernel(n, shared ? 1 : n), inverse_sum(n) {
    Type scale = Type(-0.5) / variance;
    vector<Type> step(n);
    for (int d = 0; d < n; d++) step(d) = Type(d) / p;
    for (int k = 0; k < kernel.cols(); k++) {
      Type sum = 0;
      for (int d = 0; d < n - k; d++) {
        Type z = step(d) - mean(k);
        kernel(d, k) = exp(scale * z * z);
        sum += kernel(d, k);
        if (shared) inverse_sum(n - 1 - d) = Type(1) / sum;
      }
      if (!shared) inverse_sum(k) = Type(1) / sum;
    }
  }

  vector<Type> operator()(const vector<Type>& x) const {
    vector<Type> from = x * inverse_sum, to(n);
    for (int l = 0; l < n; l++) {
      Type sum = 0;
      for (int k = 0; k <= l; k++) sum += from(k) * kernel(l - k, shared ? 0 : k);
      to(l) = sum;
    }
    return to;
  }

  // The transposed transition matrix, for the full-week growth that is applied every week.
  matrix<Type> dense() const {
    matrix<Type> g(n, n);
    g.setZero();
    for (int k = 0; k < n; k++)
      for (int l = k; l < n; l++) g(l, k) = kernel(l - k, shared ? 0 : k) * inverse_sum(k);
    return g;
  }
};

// A matrix-vector product as one tape operation. Laying the matrix out contiguously on the
// tape, once, lets every week's product read it in place.
void lay_out(matrix<double>&) {}
void lay_out(matrix<TMBad::ad_aug>& g) {
  for (int i = 0; i < g.size(); i++) g(i).addToTape();
  for (int i = 0; i < g.size(); i++) g(i) = g(i).copy();
}
vector<double> product(const matrix<double>& g, const vector<double>& x) { return g * x; }
vector<TMBad::ad_aug> product(const matrix<TMBad::ad_aug>& g, const vector<TMBad::ad_aug>& x) {
  TMBad::vmatrix a = g, b = x.matrix(), y = TMBad::matmul(a, b);
  vector<TMBad::ad_aug> out(x.size());
  for (int i = 0; i < x.size(); i++) out(i) = y(i);
  return out;
}

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_VECTOR(bin);          // lengths, in consecutive 1 cm bins
  DATA_VECTOR(weight);       // g, so that millions x weight is tonnes
  DATA_VECTOR(catch_t);      // weeks 1, 2, ...
  DATA_IVECTOR(cpue_week);
  DATA_VECTOR(cpue);
  DATA_IVECTOR(length_week);
  DATA_VECTOR(tows);
  DATA_MATRIX(observed);     // bin x sampled week
  DATA_INTEGER(first_week);
  DATA_SCALAR(m);
  DATA_SCALAR(u_max);
  DATA_SCALAR(penalty_weight);
  DATA_SCALAR(cpue_cv);
  DATA_SCALAR(variance_floor);
  DATA_INTEGER(observed_variance);  // 1: the length variance uses observed proportions

  PARAMETER(sel_mode);
  PARAMETER(sel_left);
  PARAMETER(sel_right);
  PARAMETER(recruit_mean);
  PARAMETER(recruit_sd);
  PARAMETER(growth_var);
  PARAMETER_VECTOR(growth);  // (rate), (first, last) or (last, break length, at break)
  PARAMETER_VECTOR(cohort_week);
  PARAMETER_VECTOR(cohort_size);

  const int n = bin.size(), last_week = catch_t.size(), cohorts = cohort_week.size();
  const bool constant = growth.size() == 1;
  const Type zero = 0, one = 1, survival = exp(-m);

  // (1) selectivity, (2) mean growth, (4) recruit lengths
  vector<Type> sel(n), mean_growth(n), shape(n);
  for (int l = 0; l < n; l++) {
    Type z = (bin(l) - sel_mode) / CppAD::CondExpLe(bin(l), sel_mode, sel_left, sel_right);
    sel(l) = exp(Type(-M_LN2) * z * z);
    z = (bin(l) - recruit_mean) / recruit_sd;
    shape(l) = exp(Type(-0.5) * z * z);
  }
  shape /= shape.sum();
  if (constant) {
    mean_growth.fill(growth(0));
  } else if (growth.size() == 2) {
    mean_growth = growth(0) + (growth(1) - growth(0)) * ((bin - bin(0)) / (bin(n - 1) - bin(0)));
  } else {
    Type slope = (growth(2) - growth(0)) / (bin(n - 1) - growth(1));
    for (int l = 0; l < n; l++) {
      Type x = bin(l) - growth(1);
      mean_growth(l) = growth(2) - slope * CppAD::CondExpLt(x, zero, -x, x);
    }
  }
  matrix<Type> transition = Growth<Type>(mean_growth, growth_var, one, constant).dense();
  lay_out(transition);

  // (5) arrivals. Part-week growth is linear, so it is applied once, outside the week loop:
  // a cohort ends its arrival week as grown - U * grown_vulnerable.
  // The bounds keep cohort 1 in weeks first_week..1 and the others in 1..last sampled week.
  vector<Type> sel_shape = sel * shape;
  vector<int> from(cohorts), to(cohorts);
  matrix<Type> arrives(cohorts, last_week - first_week + 1);
  vector<Type> entering(cohorts), exposed(cohorts);
  vector<vector<Type> > grown(cohorts), grown_vulnerable(cohorts);
  for (int c = 0; c < cohorts; c++) {
    from(c) = c == 0 ? first_week : 1;
    to(c) = c == 0 ? 1 : length_week.maxCoeff();
    Type t = cohort_week(c), p = -t;
    for (int w = from(c); w <= to(c); w++) {
      Type before_end = w == to(c) ? one : CppAD::CondExpLt(t, Type(w + 1), one, zero);
      Type now = w == from(c) ? before_end : CppAD::CondExpGe(t, Type(w), before_end, zero);
      arrives(c, w - first_week) = now;
      p += now * Type(w + 1);
    }
    entering(c) = cohort_size(c) * exp(-m * p);
    exposed(c) = p * entering(c);
    Growth<Type> grow_part(mean_growth, growth_var, CppAD::CondExpLt(p, Type(0.01), Type(0.01), p), constant);
    grown(c) = grow_part(shape);
    grown_vulnerable(c) = grow_part(sel_shape);
  }

  // (6)-(8) the season. The unfished population feeds only derived quantities, so TMB prunes
  // it, and the weeks after the last observation, from the objective's tape.
  vector<Type> numbers(n), unfished(n), biomass(last_week), u(last_week);
  matrix<Type> vulnerable(n, last_week);
  numbers.setZero();
  unfished.setZero();
  u.setZero();
  Type catch_penalty = 0;
  for (int w = first_week; w <= last_week; w++) {
    numbers *= survival;
    Type u_now = 0;
    if (w >= 1) {
      Type new_exposed = 0;
      for (int c = 0; c < cohorts; c++)
        if (w >= from(c) && w <= to(c)) new_exposed += arrives(c, w - first_week) * exposed(c);
      vector<Type> selected = sel * numbers;
      vector<Type> v = selected + new_exposed * sel_shape;
      vulnerable.col(w - 1) = v;
      biomass(w - 1) = (v * weight).sum();
      if (asDouble(catch_t(w - 1)) > 0) {
        Type wanted = catch_t(w - 1) / biomass(w - 1);
        u(w - 1) = u_now = CppAD::CondExpGt(wanted, u_max, u_max, wanted);
        Type shortfall = log(CppAD::CondExpGt(wanted, u_max, wanted / u_max, one));
        catch_penalty += penalty_weight * shortfall * shortfall;
        numbers -= u_now * selected;
      }
    }
    if (w > first_week) {
      numbers = product(transition, numbers);
      unfished = survival * product(transition, unfished);
    }
    for (int c = 0; c < cohorts; c++) {
      if (w < from(c) || w > to(c)) continue;
      Type now = arrives(c, w - first_week);
      vector<Type> added = (now * entering(c)) * grown(c);
      numbers += added;
      unfished += added;
      if (w >= 1) numbers -= (now * exposed(c) * u_now) * grown_vulnerable(c);
    }
  }

  // (9) robust likelihood of proportions at length, (12) mean-length residuals
  Type lengths_nll = 0;
  vector<Type> residual(length_week.size());
  for (int j = 0; j < length_week.size(); j++) {
    vector<Type> e = vulnerable.col(length_week(j) - 1), o = observed.col(j);
    e *= one / e.sum();
    for (int l = 0; l < n; l++) {
      Type p = observed_variance ? o(l) : e(l);
      Type variance = p * (one - p) + variance_floor, d = o(l) - e(l);
      lengths_nll += Type(0.5) * log(variance) - log(exp(Type(-0.5) * tows(j) * d * d / variance) + Type(0.01));
    }
    Type mean = (e * bin).sum();
    residual(j) = ((o * bin).sum() - mean) / sqrt(((e * bin * bin).sum() - mean * mean) / tows(j));
  }
  residual -= residual.sum() / Type(residual.size());
  Type francis_variance = (residual * residual).sum() / Type(residual.size() - 1);

  // (10) lognormal CPUE with q at its conditional optimum
  Type sigma2 = log(one + cpue_cv * cpue_cv), count = cpue.size();
  vector<Type> r(cpue.size());
  for (int i = 0; i < cpue.size(); i++) r(i) = log(cpue(i)) - log(biomass(cpue_week(i) - 1));
  Type mean_r = r.sum() / count;
  r -= mean_r;
  Type cpue_nll = Type(0.5) * (count * log(sigma2) + (r * r).sum() / sigma2);

  // (11) derived quantities
  Type q = exp(mean_r + Type(0.5) * sigma2);
  Type escapement = numbers.sum() / unfished.sum();
  Type escapement_biomass = (numbers * weight).sum() / (unfished * weight).sum();
  REPORT(lengths_nll);
  REPORT(cpue_nll);
  REPORT(catch_penalty);
  REPORT(biomass);
  REPORT(u);
  REPORT(escapement);
  REPORT(escapement_biomass);
  REPORT(q);
  REPORT(francis_variance);
  ADREPORT(escapement);
  ADREPORT(escapement_biomass);
  ADREPORT(q);
  ADREPORT(francis_variance);
  return lengths_nll + cpue_nll + catch_penalty;
}
