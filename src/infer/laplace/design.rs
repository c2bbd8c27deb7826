//! The Hessian in the random effects as H = A' W A, and the transpose of that map from W to H.

use std::sync::Arc;

use crate::infer::matrix::{Colouring, Pattern, Symmetric};

/// A sparse matrix by rows, each sorted by column.
#[derive(Default)]
struct Rows {
    ends: Vec<usize>,
    entries: Vec<(u32, f64)>,
}

impl Rows {
    fn new(rows: impl IntoIterator<Item = impl IntoIterator<Item = (u32, f64)>>) -> Rows {
        let mut all = Rows::default();
        for row in rows {
            all.entries.extend(row);
            all.ends.push(all.entries.len());
        }
        all
    }

    fn range(&self, i: usize) -> std::ops::Range<usize> {
        i.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[i]
    }

    fn row(&self, i: usize) -> &[(u32, f64)] {
        &self.entries[self.range(i)]
    }

    fn times(&self, x: &[f64]) -> Vec<f64> {
        (0..self.ends.len()).map(|i| self.row(i).iter().map(|&(j, a)| a * x[j as usize]).sum()).collect()
    }
}

pub struct Design {
    a: Rows,
    transposed: Rows,
    /// The pattern of W.
    w: Vec<Vec<u32>>,
    /// The pattern of W A.
    weighted: Rows,
    pub colouring: Colouring,
    pattern: Arc<Pattern>,
}

impl Design {
    pub fn new(rows: Vec<Vec<(u32, f64)>>, effects: usize, w: Vec<Vec<u32>>, colouring: Colouring) -> Design {
        let mut columns = vec![Vec::new(); effects];
        for (p, row) in (0..).zip(&rows) {
            row.iter().for_each(|&(j, a)| columns[j as usize].push((p, a)));
        }
        let (a, transposed) = (Rows::new(rows), Rows::new(columns));
        let mut seen = vec![false; effects];
        let mut union = |of: &Rows, members: &mut dyn Iterator<Item = u32>| {
            let all = members.flat_map(|p| of.row(p as usize)).map(|entry| entry.0);
            let mut found: Vec<u32> = all.filter(|&j| !std::mem::replace(&mut seen[j as usize], true)).collect();
            found.iter().for_each(|&j| seen[j as usize] = false);
            found.sort_unstable();
            found
        };
        let weighted = Rows::new(w.iter().map(|row| union(&a, &mut row.iter().copied()).into_iter().map(|j| (j, 0.0))));
        let pattern = Pattern::new((0..effects).map(|j| union(&weighted, &mut transposed.row(j).iter().map(|e| e.0))));
        Design { a, transposed, w, weighted, colouring, pattern }
    }

    pub fn predictors(&self) -> usize {
        self.w.len()
    }

    /// `A u`
    pub fn spread(&self, u: &[f64]) -> Vec<f64> {
        self.a.times(u)
    }

    /// `A' g`
    pub fn collect(&self, g: &[f64]) -> Vec<f64> {
        self.transposed.times(g)
    }

    /// H, from the products of W with the direction of each colour.
    pub fn hessian(&self, products: &[f64]) -> Symmetric {
        let mut work = vec![0.0; self.pattern.size()];
        let mut weighted = Vec::with_capacity(self.weighted.entries.len());
        for (p, row) in self.w.iter().enumerate() {
            for &q in row {
                let weight = products[self.colouring.place(p, q as usize)];
                self.a.row(q as usize).iter().for_each(|&(k, a)| work[k as usize] += weight * a);
            }
            weighted.extend(self.weighted.row(p).iter().map(|&(k, _)| (k, std::mem::take(&mut work[k as usize]))));
        }
        let mut values = Vec::new();
        for j in 0..work.len() {
            for &(p, a) in self.transposed.row(j) {
                let lower = weighted[self.weighted.range(p as usize)].iter().take_while(|entry| entry.0 as usize <= j);
                lower.for_each(|&(k, value)| work[k as usize] += a * value);
            }
            values.extend(self.pattern.row(j).1.iter().map(|&k| std::mem::take(&mut work[k as usize])));
        }
        Symmetric { pattern: self.pattern.clone(), values }
    }

    /// The slope of ln det H / 2 in each element of the products, given the inverse of H on its own pattern.
    pub fn weights(&self, inverse: &Symmetric) -> Vec<f64> {
        let mut work = vec![0.0; self.pattern.size()];
        let mut weighted = self.weighted.entries.clone();
        for j in 0..work.len() {
            let (range, columns) = self.pattern.row(j);
            columns.iter().zip(&inverse.values[range]).for_each(|(&k, &value)| work[k as usize] = value);
            // An entry below the diagonal stands for two.
            work[j] /= 2.0;
            for &(p, a) in self.transposed.row(j) {
                let lower = weighted[self.weighted.range(p as usize)].iter_mut().take_while(|e| e.0 as usize <= j);
                lower.for_each(|(k, value)| *value += a * work[*k as usize]);
            }
        }
        let mut weights = vec![0.0; self.colouring.count * self.predictors()];
        for (p, row) in self.w.iter().enumerate() {
            weighted[self.weighted.range(p)].iter().for_each(|&(k, value)| work[k as usize] = value);
            for &q in row {
                let weight: f64 = self.a.row(q as usize).iter().map(|&(k, a)| a * work[k as usize]).sum();
                weights[self.colouring.place(p, q as usize)] += weight;
            }
        }
        weights
    }
}
