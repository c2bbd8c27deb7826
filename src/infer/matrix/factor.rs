//! Cholesky factors, of all of a matrix or of some of its rows and columns.

use std::sync::Arc;

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::{factor, inverse};
use faer::linalg::triangular_solve::{solve_lower_triangular_in_place, solve_upper_triangular_in_place};
use faer::{Mat, MatMut, MatRef, Par};

use super::{Pattern, Symmetric, dot};

/// `P A P' = L L'`
#[derive(Clone)]
pub struct Factor {
    pattern: Arc<Pattern>,
    /// By columns: all of a dense factor, or the entries of a sparse one.
    l: Vec<f64>,
}

impl Symmetric {
    /// The factor after adding `ridge` to the diagonal. Rows and columns that are not `free` become those of the
    /// identity. None unless the result is positive definite.
    pub fn factor(&self, free: impl Fn(usize) -> bool, ridge: impl Fn(usize) -> f64) -> Option<Factor> {
        let n = self.pattern.size();
        let mut values = self.values.clone();
        for i in 0..n {
            let (range, columns) = self.pattern.row(i);
            let (row, own) = (&mut values[range], free(i));
            row.iter_mut().zip(columns).filter(|(_, j)| !(own && free(**j as usize))).for_each(|(v, _)| *v = 0.0);
            row[row.len() - 1] += if own { ridge(i) } else { 1.0 };
        }
        let l = match &self.pattern.symbolic {
            Some(symbolic) => symbolic.factorise(&values)?,
            None => {
                let mut l = vec![0.0; n * n];
                self.pattern.entries().zip(values).for_each(|((i, j), value)| l[j * n + i] = value);
                let mut buffer =
                    MemBuffer::new(factor::cholesky_in_place_scratch::<f64>(n, Par::Seq, Default::default()));
                let (matrix, stack) = (MatMut::from_column_major_slice_mut(&mut l, n, n), MemStack::new(&mut buffer));
                factor::cholesky_in_place(matrix, Default::default(), Par::Seq, stack, Default::default()).ok()?;
                l
            }
        };
        let factor = Factor { pattern: self.pattern.clone(), l };
        Some(factor).filter(|factor| factor.pivots().all(f64::is_finite))
    }

    /// Whether the `free` rows and columns stay positive definite with a share taken off their diagonal. If not, errors
    /// of that share could hide a direction in which the matrix is singular.
    pub fn is_clear_of_singular(&self, free: impl Fn(usize) -> bool, share: f64) -> bool {
        let diagonal = self.diagonal();
        self.factor(free, |i| -share * diagonal[i]).is_some()
    }
}

impl Factor {
    fn dense(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.l, self.pattern.size(), self.pattern.size())
    }

    fn pivots(&self) -> impl Iterator<Item = f64> {
        (0..self.pattern.size()).map(|j| match &self.pattern.symbolic {
            Some(symbolic) => symbolic.pivot(&self.l, j),
            None => self.dense()[(j, j)],
        })
    }

    pub fn half_ln_determinant(&self) -> f64 {
        self.pivots().map(f64::ln).sum()
    }

    /// `L^-1 P b`
    pub fn forward(&self, b: &[f64]) -> Vec<f64> {
        let Some(symbolic) = &self.pattern.symbolic else {
            let mut x = b.to_vec();
            solve_lower_triangular_in_place(self.dense(), as_column(&mut x), Par::Seq);
            return x;
        };
        let mut x: Vec<f64> = symbolic.order.iter().map(|&i| b[i as usize]).collect();
        symbolic.forward(&self.l, &mut x);
        x
    }

    /// `P' L'^-1 b`. It turns independent standard normals into a draw with covariance `A^-1`.
    pub fn backward(&self, mut b: Vec<f64>) -> Vec<f64> {
        let Some(symbolic) = &self.pattern.symbolic else {
            solve_upper_triangular_in_place(self.dense().transpose(), as_column(&mut b), Par::Seq);
            return b;
        };
        symbolic.backward(&self.l, &mut b);
        let mut x = vec![0.0; b.len()];
        symbolic.order.iter().zip(b).for_each(|(&i, value)| x[i as usize] = value);
        x
    }

    pub fn solve(&self, b: &[f64]) -> Vec<f64> {
        self.backward(self.forward(b))
    }

    /// `b' A^-1 b`
    pub fn inverse_form(&self, b: &[f64]) -> f64 {
        let half = self.forward(b);
        dot(&half, &half)
    }

    /// The entries of the inverse that lie on the matrix's own pattern.
    pub fn inverse(&self) -> Symmetric {
        if let Some(symbolic) = &self.pattern.symbolic {
            return Symmetric { pattern: self.pattern.clone(), values: symbolic.inverse_subset(&self.l) };
        }
        let n = self.pattern.size();
        let (mut all, mut buffer) = (Mat::zeros(n, n), MemBuffer::new(inverse::inverse_scratch::<f64>(n, Par::Seq)));
        inverse::inverse(all.as_mut(), self.dense(), Par::Seq, MemStack::new(&mut buffer));
        Symmetric::from_fn(&self.pattern, |i, j| all[(i, j)])
    }
}

fn as_column(values: &mut [f64]) -> MatMut<'_, f64> {
    let n = values.len();
    MatMut::from_column_major_slice_mut(values, n, 1)
}
