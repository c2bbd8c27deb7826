// Chokka squid: sex x age-in-months partition, monthly steps.
// Growth, selectivity and M are fixed, so all sums over length are done once, in run.R.
#include <TMB.hpp>

template <class Type>
Type objective_function<Type>::operator()() {
  // Rows of the tables below: cell = sex * n_age + (age - 1), ages 1..17.
  DATA_VECTOR(survival);         // exp(-M)
  DATA_VECTOR(selected);         // selected share of the cell at mid-month
  DATA_VECTOR(weight);           // g, start of month
  DATA_MATRIX(exploitable);      // cell x pack: g per animal, start of month
  DATA_MATRIX(catchable);        // cell x pack: g per animal alive at the start of the month, taken at F = 1
  DATA_MATRIX(entry);            // month x sex: share of the year's recruits that reaches age 1
  DATA_IVECTOR(cohort_year);     // by month
  DATA_IVECTOR(fishing_year);    // by month; 0 during the run-in
  DATA_IVECTOR(is_open);
  DATA_INTEGER(first_month);     // first month of the first fishing year
  DATA_MATRIX(catch_obs);        // year x fleet, t
  DATA_SCALAR(catch_weight);
  DATA_IVECTOR(cpue_month); DATA_IVECTOR(cpue_pack); DATA_VECTOR(log_cpue);
  DATA_IVECTOR(pack_month); DATA_IVECTOR(pack_pack); DATA_VECTOR(sqrt_pack);
  DATA_IVECTOR(survey_month); DATA_IVECTOR(survey_id); DATA_VECTOR(log_survey); DATA_VECTOR(survey_var);

  PARAMETER_VECTOR(log_recruits);
  PARAMETER_VECTOR(log_f_jig);
  PARAMETER_VECTOR(log_f_trawl);

  const int n_cell = survival.size(), n_age = n_cell / 2, n_pack = catchable.cols();
  const int n_month = is_open.size(), n_year = log_f_jig.size();
  vector<Type> recruits = exp(log_recruits), f_jig = exp(log_f_jig), f_trawl = exp(log_f_trawl);

  matrix<Type> survival_open(n_cell, n_year);
  for (int y = 0; y < n_year; y++) {
    Type f = f_jig(y) + f_trawl(y);
    for (int c = 0; c < n_cell; c++) survival_open(c, y) = survival(c) - f * (survival(c) * selected(c));
  }

  vector<Type> n(n_cell), biomass(n_month), available(n_year), mass_total(n_month);
  matrix<Type> b_exp(n_month, n_pack), mass(n_month, n_pack);
  n.setZero(); available.setZero(); biomass.setZero();
  for (int t = 0; t < n_month; t++) {
    const int y = fishing_year(t);
    if (t >= first_month) {
      biomass(t) = (n * weight).sum();
      for (int p = 0; p < n_pack; p++) {  // sums that nothing uses are dropped when the tape is optimised
        Type b = 0, m = 0;
        for (int c = 0; c < n_cell; c++) {
          if (asDouble(exploitable(c, p)) > 0) b += n(c) * exploitable(c, p);
          if (asDouble(catchable(c, p)) > 0) m += n(c) * catchable(c, p);
        }
        b_exp(t, p) = b; mass(t, p) = m;
      }
      mass_total(t) = mass.row(t).sum();
      if (is_open(t)) available(y) += mass_total(t);
    }
    for (int s = 0; s < 2; s++) {
      const int o = s * n_age;
      for (int c = o + n_age - 2; c >= o; c--) n(c + 1) = n(c) * (is_open(t) ? survival_open(c, y) : survival(c));
      n(o) = recruits(cohort_year(t)) * entry(t, s);
    }
  }

  const int n_cpue = log_cpue.size();
  vector<Type> r(n_cpue);
  for (int i = 0; i < n_cpue; i++) r(i) = log_cpue(i) - log(b_exp(cpue_month(i), cpue_pack(i)));
  Type log_q_cpue = r.sum() / Type(n_cpue);
  r -= log_q_cpue;
  Type sigma_cpue = sqrt((r * r).sum() / Type(n_cpue));
  Type nll_cpue = Type(n_cpue) * (log(sigma_cpue) + Type(0.5));

  const int n_obs = sqrt_pack.size();
  Type ss = 0;
  for (int i = 0; i < n_obs; i++) {
    Type d = sqrt_pack(i) - sqrt(mass(pack_month(i), pack_pack(i)) / mass_total(pack_month(i)));
    ss += d * d;
  }
  Type sigma_pack = sqrt(ss / Type(n_obs));
  Type nll_pack = Type(n_obs) * (log(sigma_pack) + Type(0.5));

  vector<Type> e(log_survey.size()), log_q_survey(2), precision(2), nll_survey(2);
  log_q_survey.setZero(); precision.setZero(); nll_survey.setZero();
  for (int i = 0; i < e.size(); i++) {
    e(i) = log_survey(i) - log(biomass(survey_month(i)));
    log_q_survey(survey_id(i)) += e(i) / survey_var(i);
    precision(survey_id(i)) += Type(1) / survey_var(i);
  }
  log_q_survey /= precision;
  for (int i = 0; i < e.size(); i++) {
    Type d = e(i) - log_q_survey(survey_id(i));
    nll_survey(survey_id(i)) += Type(0.5) * log(survey_var(i)) + d * d / (Type(2) * survey_var(i));
  }

  vector<Type> catch_jig = f_jig * available, catch_trawl = f_trawl * available;
  vector<Type> d_jig = catch_obs.col(0).array() - catch_jig, d_trawl = catch_obs.col(1).array() - catch_trawl;
  Type penalty = catch_weight * ((d_jig * d_jig).sum() + (d_trawl * d_trawl).sum());

  vector<Type> components(5);
  components << nll_cpue, nll_survey(0), nll_survey(1), nll_pack, penalty;
  REPORT(components);

  vector<Type> total_biomass = biomass.tail(n_month - first_month);
  Type q_cpue = exp(log_q_cpue), q_summer = exp(log_q_survey(0)), q_autumn = exp(log_q_survey(1));
  ADREPORT(recruits); ADREPORT(f_jig); ADREPORT(f_trawl); ADREPORT(catch_jig); ADREPORT(catch_trawl);
  ADREPORT(total_biomass); ADREPORT(q_cpue); ADREPORT(q_summer); ADREPORT(q_autumn);
  ADREPORT(sigma_cpue); ADREPORT(sigma_pack);
  return components.sum();
}
