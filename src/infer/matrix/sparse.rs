//! The sparse Cholesky factor: its ordering and pattern, found once, and the work done on that pattern.

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::sparse::linalg::amd;
use faer::sparse::linalg::cholesky::simplicial::{self, SymbolicSimplicialCholesky};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMat, SymbolicSparseColMatRef};

use super::Pattern;

pub struct Symbolic {
    /// The row of the matrix that each row of the factor stands for.
    pub order: Vec<u32>,
    /// The upper triangle of the reordered matrix, and where each of its entries is in the original.
    upper: SymbolicSparseColMat<u32>,
    sources: Vec<u32>,
    factor: SymbolicSimplicialCholesky<u32>,
    /// Where each entry of the original is in the factor.
    in_factor: Vec<u32>,
}

impl Symbolic {
    /// None if the factor is too large to index.
    pub fn new(pattern: &Pattern) -> Option<Symbolic> {
        let (n, count) = (pattern.size(), pattern.columns.len());
        let mut buffer = MemBuffer::new(StackReq::any_of(&[
            amd::order_scratch::<u32>(n, count),
            simplicial::prefactorize_symbolic_cholesky_scratch::<u32>(n, count),
            simplicial::factorize_simplicial_symbolic_cholesky_scratch::<u32>(n),
        ]));
        let stack = MemStack::new(&mut buffer);
        let starts: Vec<u32> = pattern.starts.iter().map(|&start| start as u32).collect();
        let original = SymbolicSparseColMatRef::new_checked(n, n, &starts, None, &pattern.columns);
        let (mut order, mut rank) = (vec![0; n], vec![0; n]);
        amd::order(&mut order, &mut rank, original, amd::Control::default(), stack).ok()?;

        let reordered = |(i, j): (usize, usize)| (rank[i].max(rank[j]), rank[i].min(rank[j]));
        let mut entries: Vec<((u32, u32), u32)> = pattern.entries().map(reordered).zip(0..).collect();
        entries.sort_unstable();
        let starts = (0..=n as u32).map(|column| entries.partition_point(|entry| entry.0.0 < column) as u32).collect();
        let upper = SymbolicSparseColMat::new_checked(n, n, starts, None, entries.iter().map(|e| e.0.1).collect());
        let (mut parents, mut counts) = (vec![0; n], vec![0; n]);
        let tree = simplicial::prefactorize_symbolic_cholesky(&mut parents, &mut counts, upper.as_ref(), stack);
        let factor = simplicial::factorize_simplicial_symbolic_cholesky(upper.as_ref(), tree, &counts, stack).ok()?;

        let sources = entries.iter().map(|entry| entry.1).collect();
        let mut symbolic = Symbolic { order, upper, sources, factor, in_factor: Vec::new() };
        let place = |(row, column): (u32, u32)| {
            let (start, rows) = symbolic.column(column as usize);
            (start + rows.partition_point(|&other| other < row)) as u32
        };
        symbolic.in_factor = pattern.entries().map(reordered).map(place).collect();
        Some(symbolic)
    }

    /// Where a column of the factor starts, and its rows, the diagonal first.
    fn column(&self, j: usize) -> (usize, &[u32]) {
        let (start, end) = (self.factor.col_ptr()[j] as usize, self.factor.col_ptr()[j + 1] as usize);
        (start, &self.factor.row_idx()[start..end])
    }

    pub fn factorise(&self, values: &[f64]) -> Option<Vec<f64>> {
        let upper: Vec<f64> = self.sources.iter().map(|&source| values[source as usize]).collect();
        let mut l = vec![0.0; self.factor.len_val()];
        let scratch = simplicial::factorize_simplicial_numeric_llt_scratch::<u32, f64>(self.order.len());
        let (matrix, mut buffer) = (SparseColMatRef::new(self.upper.as_ref(), &upper), MemBuffer::new(scratch));
        let stack = MemStack::new(&mut buffer);
        simplicial::factorize_simplicial_numeric_llt(&mut l, matrix, Default::default(), &self.factor, stack).ok()?;
        Some(l)
    }

    pub fn pivot(&self, l: &[f64], j: usize) -> f64 {
        l[self.column(j).0]
    }

    /// `L^-1 b`, which is quick if `b` is mostly 0.
    pub fn forward(&self, l: &[f64], b: &mut [f64]) {
        for j in 0..b.len() {
            if b[j] != 0.0 {
                let (start, rows) = self.column(j);
                let own = b[j] / l[start];
                b[j] = own;
                rows.iter().zip(&l[start..]).skip(1).for_each(|(&i, l)| b[i as usize] -= l * own);
            }
        }
    }

    /// `L'^-1 b`
    pub fn backward(&self, l: &[f64], b: &mut [f64]) {
        for j in (0..b.len()).rev() {
            let (start, rows) = self.column(j);
            let known: f64 = rows.iter().zip(&l[start..]).skip(1).map(|(&i, l)| l * b[i as usize]).sum();
            b[j] = (b[j] - known) / l[start];
        }
    }

    /// The inverse S on the matrix's own pattern, by Takahashi's recurrence from the last column to the first:
    /// S[i,j] = (1[i = j] / L[j,j] - sum over k > j of S[i,k] L[k,j]) / L[j,j].
    pub fn inverse_subset(&self, l: &[f64]) -> Vec<f64> {
        let n = self.order.len();
        let (mut inverse, mut column, mut sums) = (vec![0.0; l.len()], vec![0.0; n], vec![0.0; n]);
        for j in (0..n).rev() {
            let (start, rows) = self.column(j);
            let below = || rows.iter().map(|&i| i as usize).zip(start..).skip(1);
            below().for_each(|(i, place)| (column[i], sums[i]) = (l[place], 0.0));
            for (k, place) in below() {
                let (first, others) = self.column(k);
                let (weight, mut own) = (l[place], inverse[first] * l[place]);
                for (&i, &entry) in others[1..].iter().zip(&inverse[first + 1..]) {
                    sums[i as usize] += entry * weight;
                    own += entry * column[i as usize];
                }
                sums[k] += own;
            }
            let (scale, mut diagonal) = (l[start].recip(), l[start].recip());
            for (i, place) in below() {
                inverse[place] = -sums[i] * scale;
                diagonal -= inverse[place] * l[place];
                column[i] = 0.0;
            }
            inverse[start] = diagonal * scale;
        }
        self.in_factor.iter().map(|&place| inverse[place as usize]).collect()
    }
}
