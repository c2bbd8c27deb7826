//! Symmetric matrices, dense or sparse behind one type: their patterns, colourings and Cholesky factors.

mod colour;
mod factor;
mod sparse;

use std::ops::Range;
use std::sync::Arc;

pub use colour::Colouring;
pub use factor::Factor;

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// `to += factor * from`
pub fn add_scaled(to: &mut [f64], factor: f64, from: &[f64]) {
    to.iter_mut().zip(from).for_each(|(to, from)| *to += factor * from);
}

/// The lower triangle by rows. Each row is sorted, and ends with its diagonal.
pub struct Pattern {
    starts: Vec<usize>,
    columns: Vec<u32>,
    /// None if the matrix is factored as a dense one.
    symbolic: Option<sparse::Symbolic>,
}

impl Pattern {
    pub fn dense(n: usize) -> Arc<Pattern> {
        Pattern::new((0..n as u32).map(|i| 0..i))
    }

    /// From the sorted columns of each row. Those from the diagonal on are ignored.
    pub fn new(rows: impl Iterator<Item = impl IntoIterator<Item = u32>>) -> Arc<Pattern> {
        let mut pattern = Pattern { starts: vec![0], columns: Vec::new(), symbolic: None };
        for (i, row) in (0..).zip(rows) {
            pattern.columns.extend(row.into_iter().take_while(|&j| j < i).chain([i]));
            pattern.starts.push(pattern.columns.len());
        }
        if pattern.columns.len() * 8 < pattern.size().pow(2) {
            pattern.symbolic = sparse::Symbolic::new(&pattern);
        }
        Arc::new(pattern)
    }

    pub fn size(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn is_sparse(&self) -> bool {
        self.symbolic.is_some()
    }

    /// The place of a row among the values, and its columns.
    pub fn row(&self, i: usize) -> (Range<usize>, &[u32]) {
        let range = self.starts[i]..self.starts[i + 1];
        (range.clone(), &self.columns[range])
    }

    /// `(row, column)` in the order of the values.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize)> {
        (0..self.size()).flat_map(|i| self.row(i).1.iter().map(move |&j| (i, j as usize)))
    }
}

#[derive(Clone)]
pub struct Symmetric {
    pub pattern: Arc<Pattern>,
    pub values: Vec<f64>,
}

impl Symmetric {
    pub fn from_fn(pattern: &Arc<Pattern>, mut entry: impl FnMut(usize, usize) -> f64) -> Symmetric {
        let mut values = Vec::with_capacity(pattern.columns.len());
        pattern.entries().for_each(|(i, j)| values.push(entry(i, j)));
        Symmetric { pattern: pattern.clone(), values }
    }

    pub fn diagonal(&self) -> Vec<f64> {
        self.pattern.starts[1..].iter().map(|&end| self.values[end - 1]).collect()
    }

    pub fn times(&self, x: &[f64]) -> Vec<f64> {
        let mut product = vec![0.0; x.len()];
        for i in 0..x.len() {
            let (range, columns) = self.pattern.row(i);
            let mut own = self.values[range.end - 1] * x[i];
            for (&j, &value) in columns[..columns.len() - 1].iter().zip(&self.values[range]) {
                own += value * x[j as usize];
                product[j as usize] += value * x[i];
            }
            product[i] = own;
        }
        product
    }
}
