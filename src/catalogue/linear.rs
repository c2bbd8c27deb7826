//! Small linear systems, solved inside the graph so that their derivatives come with them.

use crate::graph::{Array, Map};

/// Solves `count` systems `a x = b` of order `n`, laid end to end with each `a` row by row. Returns `x` and the log
/// of each determinant. Gauss-Jordan without pivoting, which suits positive definite matrices and M-matrices.
pub fn solve<'g>(mut a: Array<'g>, mut b: Array<'g>, count: usize, n: usize) -> (Array<'g>, Array<'g>) {
    for j in 0..n {
        let pivot = a.gather(Map::strided(j * n + j, [(count, n * n), (n, 0)]));
        let other_row = a.constant((0..count * n).map(|i| f64::from(i % n != j)).collect());
        let factor = other_row * a.gather(Map::strided(j, [(count * n, n)])) / pivot;
        let pivot_row = a.gather(Map::strided(j * n, [(count, n * n), (n, 0), (n, 1)]));
        a = a - factor.gather(Map::strided(0, [(count * n, 1), (n, 0)])) * pivot_row;
        b = b - factor * b.gather(Map::strided(j, [(count, n), (n, 0)]));
    }
    let diagonal = a.gather(Map::strided(0, [(count, n * n), (n, n + 1)]));
    (b / diagonal, diagonal.ln().scatter(count, Map::strided(0, [(count, 1), (n, 0)])))
}
