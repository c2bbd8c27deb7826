//! Refusing a model that passes a limit, before the memory is spent.

use super::axes::{AxisId, Dim, Origin, cells};
use super::{Lower, Lowered, Stop};
use crate::diagnostic::{Code, Diagnostic, Span};
use crate::model::limits;

impl Lower<'_> {
    /// For a value over these axes that is about to be made.
    pub(super) fn check_size(&mut self, dims: &[Dim], at: &Span) -> Lowered<()> {
        if cells(dims) > limits::CELLS {
            let sizes: Vec<String> =
                dims.iter().map(|dim| format!("{} of `{}`", dim.len(), self.known.axes.name(dim.axis))).collect();
            let message = format!("this would have more than the limit of {} cells", limits::CELLS);
            let mistake = Diagnostic::error(Code::TooLarge, at, message).label(at, sizes.join(", by "));
            return self.report(mistake.help("check the ends of these axes, and that they are meant to be crossed"));
        } else if self.graph.borrow().cells() + cells(dims) > limits::GRAPH_CELLS {
            let message = format!("the model's values have more than the limit of {} cells", limits::GRAPH_CELLS);
            return self.refuse_size(at, message);
        } else if self.graph.borrow().stored_cells() > limits::DATA_CELLS {
            let message =
                format!("the values known from the data have more than the limit of {} cells", limits::DATA_CELLS);
            return self.refuse_size(at, message);
        }
        Ok(())
    }

    /// For one more part of a formula.
    pub(super) fn check_work(&mut self, at: &Span) -> Lowered<()> {
        self.steps += 1;
        if self.depth > limits::DEPTH {
            self.refuse_size(at, format!("formulas and functions nest deeper than the limit of {}", limits::DEPTH))
        } else if self.steps > limits::STEPS {
            let parts = format!("the limit of {} parts", limits::STEPS);
            self.refuse_size(at, format!("with their functions written out, the formulas have more than {parts}"))
        } else {
            Ok(())
        }
    }

    /// For an axis that is to have `len` coordinates.
    pub(super) fn check_axis(&mut self, axis: AxisId, len: usize, at: &Span) -> Lowered<()> {
        let declared = self.known.axes.all.iter().filter(|own| matches!(own.origin, Origin::Block(_)));
        if declared.map(|own| own.coords.len()).sum::<usize>() + len > limits::COORDINATES {
            self.refuse_size(at, format!("the axes have more than the limit of {} coordinates", limits::COORDINATES))
        } else if Some(axis) == self.known.axes.time && len > limits::TIME_STEPS {
            self.refuse_size(at, format!("time has {len} steps, and the limit is {}", limits::TIME_STEPS))
        } else {
            Ok(())
        }
    }

    /// For one more parameter, over these axes.
    pub(super) fn check_elements(&mut self, by: &[Dim], at: &Span) -> Lowered<()> {
        let earlier: usize = self.pass.estimates.values().flatten().map(|own| own.parameter.start.len()).sum();
        if cells(by).saturating_add(earlier) > limits::PARAMETERS {
            let message = format!("the parameters have more than the limit of {} elements", limits::PARAMETERS);
            return self.refuse_size(at, message);
        }
        Ok(())
    }

    /// Once a limit of the whole model is passed, all that follows fails too, and need not say so.
    fn refuse_size<T>(&mut self, at: &Span, message: String) -> Lowered<T> {
        if self.found.iter().any(|found| found.message == message) {
            Err(Stop::Reported)
        } else {
            self.fail(Code::TooLarge, at, message)
        }
    }
}
