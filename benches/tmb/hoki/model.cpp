// Hoki length-frequency mixture with cohort-specific growth.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  // A "cell" is one age class of one sex on one date: first the length frequencies' cells
  // (age fastest), then the mean-length observations.
  DATA_IVECTOR(area);            // 0 Chatham Rise (both stocks), 1 Sub-Antarctic (western)
  DATA_IVECTOR(sex);
  DATA_IVECTOR(cohort);          // 0 = 1981
  DATA_VECTOR(age);              // years, with the fraction
  DATA_MATRIX(exposure);         // cell x effect year: I_y
  DATA_MATRIX(exposure_age1);    // cohort x effect year: I_y at age 1
  DATA_VECTOR(mid);              // bin midpoints
  DATA_MATRIX(observed);         // bin x length frequency, proportions
  DATA_VECTOR(sample_size);      // already capped
  DATA_VECTOR(mean_length);
  DATA_INTEGER(effect_cohort);   // -1 for none
  DATA_INTEGER(cv_cohort);       // -1 for none
  DATA_INTEGER(seasonal);
  DATA_INTEGER(robust);

  PARAMETER_VECTOR(k);           // index 2 * stock + sex
  PARAMETER_VECTOR(t0);
  PARAMETER_VECTOR(linf);
  PARAMETER(cv);
  PARAMETER(cv_plus);
  PARAMETER_VECTOR(bias);        // index 2 * area + (age - 1)
  PARAMETER_VECTOR(bias_cv);
  PARAMETER_VECTOR(cohort_k);    // by stock
  PARAMETER_VECTOR(cohort_t0);
  PARAMETER_VECTOR(cohort_linf);
  PARAMETER_VECTOR(year_effect);
  PARAMETER(cohort_cv);
  PARAMETER(season_a);
  PARAMETER(season_b);
  PARAMETER_VECTOR(alpha);

  const int n_bin = mid.size(), n_lf = observed.cols(), n_age = alpha.size() / n_lf, n_cohort = exposure_age1.rows();
  const Type two_pi = Type(2 * M_PI);

  matrix<Type> K(4, n_cohort), T0(4, n_cohort), L(4, n_cohort);
  for (int g = 0; g < 4; g++) {
    K.row(g).fill(k(g)); T0.row(g).fill(t0(g)); L.row(g).fill(linf(g));
    if (effect_cohort >= 0) {
      K(g, effect_cohort) *= cohort_k(g / 2);
      T0(g, effect_cohort) += cohort_t0(g / 2);
      L(g, effect_cohort) += cohort_linf(g / 2);
    }
  }
  auto grow = [&](int g, int j, Type x, Type shift) {
    Type power = K(g, j) * (T0(g, j) - x);
    if (seasonal) power += season_a * sin(two_pi * x + season_b);
    return (L(g, j) + shift) * (Type(1) - exp(power));
  };

  vector<Type> shift = exposure * year_effect, mu(age.size());
  for (int c = 0; c < age.size(); c++) {
    mu(c) = grow(2 + sex(c), cohort(c), age(c), shift(c));
    if (area(c) == 0) mu(c) = Type(0.5) * (mu(c) + grow(sex(c), cohort(c), age(c), shift(c)));
  }

  // Densities as exp(h - z^2), z = x * u - v, without the common factor 1 / sqrt(pi).
  const Type root_half = Type(sqrt(0.5)), var_plus = log(Type(1) + cv_plus * cv_plus), u_plus = root_half / sqrt(var_plus);
  const vector<Type> log_mid = log(mid), x_plus = log_mid * u_plus, h_plus = log(u_plus) - log_mid;
  Type lf = 0, sum_to_one = 0;
  vector<Type> p(n_bin);
  for (int i = 0; i < n_lf; i++) {
    const int o = i * n_age, last = o + n_age - 1;
    Type v = (log(mu(last)) - Type(0.5) * var_plus) * u_plus;
    for (int l = 0; l < n_bin; l++) { Type z = x_plus(l) - v; p(l) = alpha(last) * exp(h_plus(l) - z * z); }
    for (int c = o; c < last; c++) {
      Type s = cv;
      if (cohort(c) == cv_cohort) s *= cohort_cv;
      if (c - o < 2) { mu(c) += bias(2 * area(c) + c - o); s *= bias_cv(2 * area(c) + c - o); }
      Type u = root_half / (s * mu(c)), height = alpha(c) * u, minus_u2 = -u * u;
      for (int l = 0; l < n_bin; l++) { Type d = mid(l) - mu(c); p(l) += height * exp(minus_u2 * (d * d)); }
    }
    p *= Type(1) / p.sum();
    for (int l = 0; l < n_bin; l++) {
      Type d = observed(l, i) - p(l);
      if (robust) {
        Type e = p(l) * (Type(1) - p(l)) + Type(0.1 / n_bin);
        lf += Type(0.5) * log(e) - log(exp(Type(-0.5) * sample_size(i) * (d * d) / e) + Type(0.01));
      } else lf += d * d;
    }
    Type log_total = log(alpha.segment(o, n_age).sum());
    sum_to_one += log_total * log_total;
  }
  if (!robust) lf *= Type(2500);
  vector<Type> r = mean_length - mu.tail(mean_length.size());

  Type linf_spread = 0, stocks_age1 = 0, target_age1 = 0, monotonic = 0;
  vector<Type> shift1 = exposure_age1 * year_effect, linf_mean = L.rowwise().sum() / Type(n_cohort), a1(4);
  for (int j = 0; j < n_cohort; j++) {
    for (int g = 0; g < 4; g++) {
      a1(g) = grow(g, j, Type(1), shift1(j));
      Type dl = L(g, j) - linf_mean(g), da = a1(g) - Type(28), dk = K(g, j) - two_pi * season_a;
      linf_spread += dl * dl;
      target_age1 += da * da;
      if (seasonal) monotonic += CppAD::CondExpGt(dk, Type(0), Type(0), dk * dk);
    }
    for (int s = 0; s < 2; s++) stocks_age1 += (a1(s) - a1(2 + s)) * (a1(s) - a1(2 + s));
  }

  vector<Type> components(7);
  components << lf, (r * r).sum(), Type(100) * sum_to_one, linf_spread, Type(10) * stocks_age1,
      Type(5) * target_age1, Type(100) * monotonic;
  REPORT(components);
  REPORT(mu);
  return components.sum();
}
