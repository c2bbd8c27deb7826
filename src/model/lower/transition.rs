//! Fish that change their category: by maturing, moving or being tagged.

use super::axes::{AxisId, Dim};
use super::cycle::Outcome;
use super::processes::Acting;
use super::value::Value;
use super::{Lower, Lowered, Scope, Stop};
use crate::diagnostic::Code;

const SOME_LEVELS: [&str; 5] = ["from", "to", "proportion", "numbers", "selectivity"];

impl<'g> Lower<'g> {
    pub(super) fn transition(&mut self, acting: &Acting<'_, 'g>) -> Lowered<Outcome<'g>> {
        let block = &self.blocks[acting.b];
        let written = block.get("along").ok_or(Stop::Reported)?;
        let along = self.one_axis(written, &Scope::default())?;
        if !acting.structure.partition.contains(&along) {
            return self.fail(Code::Cycle, &written.span, "this axis is not among the `categories` of `@partition`");
        }
        let copy = self.second_copy(along.axis);
        let copy = self.axis(copy)?;
        let matrix = match self.setting(acting, "matrix", std::slice::from_ref(&copy))? {
            Some(matrix) => {
                self.refuse_keys(acting.b, &SOME_LEVELS, "beside `matrix`");
                self.keep_within(acting, "matrix", &matrix, [0.0, f64::INFINITY], "a share cannot be negative")?;
                self.shares_of_one(acting, "matrix", &matrix, &[copy.axis])?;
                matrix
            }
            None => self.between_levels(acting, &along, &copy)?,
        };
        let after = self.each_parcel(acting.before, |own, parcel| {
            let moved = own.transfer(&parcel.numbers, &matrix, along.axis, &block.span)?;
            let Some(arrival) = &parcel.arrival else { return Ok(moved) };
            own.zip([&parcel.numbers, &moved, &arrival.share], |[old, moved, share]| old + share * (moved - old))
        })?;
        Ok(Outcome { after, ..Outcome::default() })
    }

    /// 1 at the levels that a key lists.
    fn levels(&mut self, acting: &Acting<'_, 'g>, key: &str, dim: &Dim) -> Lowered<Option<Value<'g>>> {
        let Some(written) = self.blocks[acting.b].get(key) else { return Ok(None) };
        let chosen = self.narrowed(dim, written, &Scope::default())?;
        if key == "to" && chosen.len() > 1 {
            return self.fail(Code::BadValue, &written.span, "fish join one level; for several, give a `matrix`");
        }
        let find = chosen.finder();
        Ok(Some(self.along(dim, dim.coords.iter().map(|&x| f64::from(find(x).is_some())).collect(), &written.span)))
    }

    /// The matrix in which some levels lose a share, or a number, of their fish to others.
    fn between_levels(&mut self, acting: &Acting<'_, 'g>, along: &Dim, copy: &Dim) -> Lowered<Value<'g>> {
        let (b, at) = (acting.b, &self.blocks[acting.b].span);
        let (from, to) = (self.levels(acting, "from", along)?, self.levels(acting, "to", copy)?);
        let (key, moving) = match (from, to, self.blocks[b].key("proportion"), self.amount(acting, "numbers", &[])?) {
            (Some(from), Some(to), Some(_), None) => {
                self.refuse_keys(b, &["selectivity"], "without `numbers`");
                let share = self.setting_or(acting, "proportion", &[], 0.0)?;
                self.require(&share, |share| share <= 1.0, "a share cannot pass 1")?;
                ("proportion", self.zip([&from, &to, &share], |[from, to, share]| from * to * share)?)
            }
            (Some(from), to, None, Some(numbers)) if to.is_some() != numbers.has(along.axis) => {
                let joining = match to {
                    Some(to) => self.times(&numbers, &to)?,
                    None => self.renamed(&numbers, along.axis, copy.axis)?,
                };
                let partition = acting.structure.partition.iter().map(|dim| dim.axis);
                let pooled: Vec<AxisId> = partition.filter(|&axis| !joining.has(axis)).collect();
                let chosen =
                    self.setting_or(acting, "selectivity", &[], 1.0).and_then(|own| self.times(&from, &own))?;
                let present = self.each_parcel(acting.before, |own, parcel| own.met(parcel, &parcel.numbers))?;
                let available = self.whole(&present).and_then(|stock| self.times(&chosen, &stock))?;
                let available = self.sum_over(&available, &pooled)?;
                let rate = self.zip([&joining, &available], |[n, available]| n.select(n / available, 0.0))?;
                ("numbers", self.times(&rate, &chosen)?)
            }
            _ => {
                let message = "a transition needs `matrix`; or `from`, `to` and either `proportion` or `numbers`; \
                    or `from`, and `numbers` by the level that they join";
                return self.missing(b, message);
            }
        };
        let leaving = self.sum_over(&moving, &[copy.axis])?;
        self.watch_rule(
            acting,
            key,
            &leaving,
            [f64::NEG_INFINITY, 1.0],
            ["moves a share of", "a share cannot pass 1"],
        )?;
        let (old, new) = (self.coordinates_of(along, at), self.coordinates_of(copy, at));
        self.zip([&old, &new, &moving, &leaving], |[old, new, moving, leaving]| {
            old.equals(new) * (1.0 - leaving) + moving
        })
    }
}
