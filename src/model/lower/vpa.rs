//! `@vpa`: its inputs as plain arrays, and its results as values.

use std::rc::Rc;

use ndarray::{Array1, Array2};

use super::axes::{Dim, cells};
use super::value::Value;
use super::{Lower, Lowered, Scope, Stop, Task};
use crate::diagnostic::{Code, Diagnostic};
use crate::model::vpa::{Failure, Series, Vpa};

type Shown<'g> = Rc<Vec<(&'static str, Value<'g>)>>;

impl<'g> Lower<'g> {
    pub(super) fn vpa(&mut self, b: usize) -> Lowered<Shown<'g>> {
        let block = &self.blocks[b];
        self.once(|own| &mut own.pass.shown, Task::Block(b), block.name(), &block.span, |own| own.solve_vpa(b))
    }

    fn solve_vpa(&mut self, b: usize) -> Lowered<Shown<'g>> {
        let (block, structure, scope) = (&self.blocks[b], self.structure()?, Scope::default());
        let (Some(time), Some(age)) = (&structure.time, &structure.age) else {
            return self.missing(b, "a VPA needs `time` in `@model`, and `age` in `@partition`");
        };
        let keys = self.each(["catch", "natural", "effort", "fleet_catch"], |own, key| own.key(b, key))?;
        let ([Some(catch), Some(natural), Some(effort), fleet_catch], Some(tuning), Some(average)) =
            (&keys[..], block.get("tuning"), block.get("average"))
        else {
            return Err(Stop::Reported);
        };
        let (grid, years, ages) = ([time.clone(), age.clone()], time.len(), age.len());
        let tuning = self.narrowed(time, tuning, &scope)?;
        let mut tuned_in = tuning.coords.to_vec();
        tuned_in.push(time.coords[years - 1]);
        tuned_in.dedup();
        let fleets: Vec<Dim> = effort.dims.iter().filter(|dim| dim.axis != time.axis).cloned().collect();
        let read = |own: &mut Self, value: &Value<'g>, dims: &[Dim], positive: bool| {
            let value = own.not_text(value).and_then(|()| own.conform(value, dims))?;
            own.require(
                &value,
                |x| x > 0.0 || (x == 0.0 && !positive),
                if positive { "a tuning series must be above 0" } else { "it cannot be negative" },
            )?;
            own.known_values(&value)
        };
        let table = |values: Vec<f64>| Array2::from_shape_fn((years, ages), |(y, a)| values[y * ages + a]);
        let (catch_at_age, natural) =
            (table(read(self, catch, &grid, false)?), table(read(self, natural, &grid, false)?));
        let plus_group = self.known.axes.all[age.axis].plus;
        let average = self.whole_number(average, &scope, 1)?;
        let rows: Vec<usize> = tuned_in.iter().filter_map(|&year| time.finder()(year)).collect();
        let mut vpa = Vpa {
            catch: catch_at_age,
            natural,
            series: Vec::new(),
            tuning: rows[..tuning.len()].to_vec(),
            average,
            plus_group,
        };
        let tuned = vpa.tuned_ages();
        if tuned < average || tuning.len() < 2 {
            return self.fail(
                Code::BadValue,
                &block.span,
                "a VPA needs two tuning years or more, and `average` ages below the oldest true age",
            );
        }
        let tuned_ages = Dim { axis: age.axis, coords: age.coords[..tuned].into() };
        let by_year = [&fleets[..], &[Dim { axis: time.axis, coords: tuned_in.into() }]].concat();
        let efforts = read(self, effort, &by_year, true)?;
        let catches = read(
            self,
            fleet_catch.as_ref().unwrap_or(catch),
            &[&by_year[..], std::slice::from_ref(&tuned_ages)].concat(),
            false,
        )?;
        let caught = |k: usize, a: usize| {
            (k * rows.len()..(k + 1) * rows.len()).filter(|i| catches[i * tuned + a] > 0.0).count()
        };
        let usable = |a: usize| {
            let mut years = (0..cells(&fleets)).map(|k| caught(k, a)).filter(|&years| years > 0).peekable();
            years.peek().is_some() && years.all(|years| years == rows.len())
        };
        if let Some(a) = (0..tuned).find(|&a| !usable(a)) {
            let uneven = (0..cells(&fleets)).find(|&k| (1..rows.len()).contains(&caught(k, a))).unwrap_or(0);
            let zero = (uneven * rows.len()..).map(|i| i * tuned + a).find(|&cell| catches[cell] <= 0.0).unwrap_or(a);
            let grid = [&by_year[..], std::slice::from_ref(&tuned_ages)].concat();
            let message =
                format!("the catch is 0 at {}, so its F cannot be tuned", self.known.axes.describe(&grid, zero));
            let mistake = Diagnostic::error(Code::BadCell, &fleet_catch.as_ref().unwrap_or(catch).span, message);
            return self.report(mistake.help(
                "a series needs a catch of each age in every tuning year and the last, or in none if another has; \
                 choose other `tuning` years, or another range of ages",
            ));
        }
        for k in 0..cells(&fleets) {
            let mut series = Series { effort: Array1::zeros(years), share: Array2::zeros((years, ages)) };
            for (i, &y) in (k * rows.len()..).zip(&rows) {
                series.effort[y] = efforts[i];
                (0..tuned).for_each(|a| series.share[[y, a]] = catches[i * tuned + a] / vpa.catch[[y, a]]);
            }
            vpa.series.push(series);
        }
        let solution = match vpa.solve() {
            Ok(solution) => solution,
            Err(Failure::NotConverged) => {
                return self.fail(Code::NotFinite, &block.span, "the tuning of this VPA does not settle");
            }
            Err(Failure::ZeroCatch(y, a)) => {
                let message = format!(
                    "the catch is 0 at {}, too young an age for F to be taken from younger ones",
                    self.known.axes.describe(&grid, y * ages + a)
                );
                return self.fail(Code::BadCell, &catch.span, message);
            }
        };
        let by_fleet = [&fleets[..], std::slice::from_ref(&tuned_ages)].concat();
        let results = [
            (
                "terminal_f",
                std::slice::from_ref(&tuned_ages),
                solution.f.row(years - 1).iter().take(tuned).copied().collect::<Vec<_>>(),
            ),
            ("numbers", &grid, solution.numbers.into_iter().collect()),
            ("f", &grid, solution.f.into_iter().collect()),
            ("log_q", &by_fleet, solution.log_q.into_iter().collect()),
            ("log_q_sd", &by_fleet, solution.log_q_sd.into_iter().collect()),
        ];
        self.each(results, |own, (name, dims, values)| Ok((name, own.unflat(dims, own.constant(values), &block.span)?)))
            .map(Rc::new)
    }
}
