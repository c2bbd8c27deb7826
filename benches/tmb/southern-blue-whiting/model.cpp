// Separable sequential population analysis of Campbell Island southern blue whiting.
// Numbers in thousands, weights in kg, biomass in tonnes. Matrices are age x year; indices start at 0.
// A parameter vector of length 0 is absent from the model.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  DATA_SCALAR(M);
  DATA_INTEGER(pulse);          // 0: Baranov season; 1: catch removed exactly at the end of the year
  DATA_INTEGER(least_squares);  // 0: multinomial ages; 1: weighted squares of log proportions
  DATA_INTEGER(centre_devs);    // 1: selectivity deviations are centred within each age
  DATA_INTEGER(first_catch);    // first year with a catch
  DATA_INTEGER(first_aged);     // first year with catch-at-age
  DATA_MATRIX(weight);
  DATA_MATRIX(catch_unit);      // weight, or 1 where catch is counted in numbers
  DATA_VECTOR(catch_obs);       // by model year
  DATA_MATRIX(age_weight);      // n * observed proportion, or the least-squares weight
  DATA_MATRIX(log_prop_obs);    // least squares only
  DATA_VECTOR(fixed_sel);       // used when log_sel is absent
  DATA_IVECTOR(acoustic_year);  DATA_VECTOR(log_acoustic);
  DATA_IVECTOR(age2_year);      DATA_VECTOR(log_age2);
  DATA_IVECTOR(effort_year);    DATA_VECTOR(log_effort);
  DATA_IVECTOR(cpue_year);      DATA_VECTOR(log_cpue);
  DATA_SCALAR(w_catch);  DATA_SCALAR(w_acoustic);  DATA_SCALAR(w_age2);
  DATA_SCALAR(w_effort); DATA_SCALAR(w_sel);       DATA_SCALAR(w_ratio);
  DATA_INTEGER(year_1993);

  PARAMETER_VECTOR(log_n_initial);  // absent: equilibrium start
  PARAMETER_VECTOR(log_recruit);
  PARAMETER_VECTOR(log_f);
  PARAMETER_VECTOR(log_sel);
  PARAMETER_VECTOR(sel_dev_2);
  PARAMETER_VECTOR(sel_dev_3);
  PARAMETER_VECTOR(log_r0_ratio);   // these last five have length 0 or 1
  PARAMETER_VECTOR(log_q_acoustic);
  PARAMETER_VECTOR(log_q_age2);
  PARAMETER_VECTOR(log_q_effort);
  PARAMETER_VECTOR(log_q_cpue);

  const int A = weight.rows(), Y = weight.cols();
  const int n_rec = log_recruit.size(), first_rec = Y - n_rec;
  const bool devs = sel_dev_2.size() > 0;
  const Type m_season = Type(0.05) * M;
  const Type s_before = pulse ? exp(-M) : exp(Type(-0.95) * M);

  // Ages 5 and over share one selectivity, so mortality is worked out for four groups only.
  Type mat[4] = {1, 1, 1, 1};
  for (int g = 0; g < 3; g++) mat[g] = log_sel.size() ? exp(log_sel(g)) : fixed_sel(g);
  Type centre[2] = {0, 0};
  if (devs && centre_devs) { centre[0] = sel_dev_2.mean(); centre[1] = sel_dev_3.mean(); }

  vector<Type> N(A), C(A), Np(A), ssb(Y), recruits(Y), fishing(Y);
  Type r0 = 0;
  if (log_n_initial.size()) {
    N.tail(A - 1) = exp(log_n_initial);
  } else {
    Type log_r0 = log_recruit.head(n_rec - 3).mean();
    if (log_r0_ratio.size()) log_r0 += log_r0_ratio(0);
    r0 = exp(log_r0);
    for (int a = 1; a < A; a++) N(a) = r0 * exp(-M * Type(a));
    N(A - 1) /= Type(1) - exp(-M);
  }

  Type nll_age = 0, nll_catch = 0;
  for (int y = 0; y < Y; y++) {
    N(0) = recruits(y) = y < first_rec ? r0 : exp(log_recruit(y - first_rec));
    Np = N * s_before;
    Type sel[4] = {mat[0], mat[1], mat[2], mat[3]}, caught[4], alive[4], spawn[4];
    if (devs && y >= first_aged) {
      sel[0] *= exp(sel_dev_2(y - first_aged) - centre[0]);
      sel[1] *= exp(sel_dev_3(y - first_aged) - centre[1]);
    }
    if (pulse) {
      Type vulnerable = 0;
      for (int a = 0; a < A; a++) vulnerable += sel[std::min(a, 3)] * catch_unit(a, y) * Np(a);
      fishing(y) = catch_obs(y) / vulnerable;
      for (int g = 0; g < 4; g++) {
        caught[g] = sel[g] * fishing(y);
        alive[g] = Type(1) - caught[g];
        spawn[g] = mat[g] * (Type(1) - Type(0.5) * caught[g]);
      }
    } else {
      fishing(y) = y < first_catch ? Type(0) : exp(log_f(y - first_catch));
      for (int g = 0; g < 4; g++) {
        Type F = sel[g] * fishing(y), Z = F + m_season, half = exp(Type(-0.5) * Z);
        alive[g] = half * half;
        caught[g] = F / Z * (Type(1) - alive[g]);
        spawn[g] = mat[g] * half;
      }
    }
    Type b = 0, numbers = 0, landed = 0;
    for (int a = 0; a < A; a++) {
      const int g = std::min(a, 3);
      C(a) = caught[g] * Np(a);
      numbers += C(a);
      landed += C(a) * catch_unit(a, y);
      b += spawn[g] * weight(a, y) * Np(a);
    }
    ssb(y) = b;
    if (!pulse && y >= first_catch) {
      Type e = log(catch_obs(y)) - log(landed);
      nll_catch += e * e;
    }
    if (y >= first_aged) {
      const Type log_numbers = log(numbers);
      for (int a = 0; a < A; a++) {
        Type log_p = log(C(a)) - log_numbers;
        if (least_squares) {
          Type e = log_prop_obs(a, y - first_aged) - log_p;
          nll_age += age_weight(a, y - first_aged) * e * e;
        } else {
          nll_age -= age_weight(a, y - first_aged) * log_p;
        }
      }
    }
    for (int a = 1; a < A; a++) N(a) = Np(a - 1) * alive[std::min(a - 1, 3)];
    N(A - 1) += Np(A - 1) * alive[3];
  }
  nll_catch *= w_catch;

  auto scalar = [](const vector<Type>& p) { return p.size() ? p(0) : Type(0); };
  auto square = [](Type e) { return e * e; };
  Type nll_acoustic = 0, nll_age2 = 0, nll_effort = 0, nll_cpue = 0;
  for (int i = 0; i < acoustic_year.size(); i++)
    nll_acoustic += w_acoustic * square(log_acoustic(i) - scalar(log_q_acoustic) - log(ssb(acoustic_year(i))));
  for (int i = 0; i < age2_year.size(); i++)
    nll_age2 += w_age2 * square(log_age2(i) - scalar(log_q_age2) - log_recruit(age2_year(i) - first_rec));
  for (int i = 0; i < effort_year.size(); i++)
    nll_effort += w_effort * square(log_f(effort_year(i) - first_catch) - scalar(log_q_effort) - log_effort(i));
  for (int i = 0; i < cpue_year.size(); i++)
    nll_cpue += w_effort * square(log_cpue(i) - scalar(log_q_cpue) - log(ssb(cpue_year(i))));
  Type pen_sel = devs ? w_sel * ((sel_dev_2 * sel_dev_2).sum() + (sel_dev_3 * sel_dev_3).sum()) : Type(0);
  Type pen_ratio = w_ratio * square(scalar(log_r0_ratio));

  Type n2_1993 = recruits(year_1993);
  Type gm_recruitment = exp(log_recruit.segment(first_aged - first_rec, Y - first_aged - 3).mean());
  REPORT(nll_age); REPORT(nll_catch); REPORT(nll_acoustic); REPORT(nll_age2);
  REPORT(nll_effort); REPORT(nll_cpue); REPORT(pen_sel); REPORT(pen_ratio);
  REPORT(ssb); REPORT(recruits); REPORT(fishing); REPORT(n2_1993); REPORT(gm_recruitment); REPORT(r0);
  ADREPORT(ssb); ADREPORT(n2_1993); ADREPORT(gm_recruitment);
  if (!log_n_initial.size()) ADREPORT(r0);
  return nll_age + nll_catch + nll_acoustic + nll_age2 + nll_effort + nll_cpue + pen_sel + pen_ratio;
}
