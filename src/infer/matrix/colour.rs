//! Columns of a Hessian that can share one Hessian-vector product.

/// The columns of each colour are added up into one direction. A crowded column has a colour to itself and gives its
/// row too; any two others share a colour only if no other row holds both.
pub struct Colouring {
    colours: Vec<u32>,
    crowded: Vec<bool>,
    pub count: usize,
}

impl Colouring {
    pub fn dense(n: usize) -> Colouring {
        Colouring { colours: (0..n as u32).collect(), crowded: vec![true; n], count: n }
    }

    /// `rows` lists both triangles.
    pub fn new(rows: &[Vec<u32>]) -> Colouring {
        let n = rows.len();
        let mut order: Vec<usize> = (0..n).collect();
        order.sort_by_key(|&i| std::cmp::Reverse(rows[i].len()));
        // The fullest remaining row bounds the colours that the rest need.
        let apart = (0..n).min_by_key(|&k| k + rows[order[k]].len()).unwrap_or(0);
        let mut colouring = Colouring { colours: vec![u32::MAX; n], crowded: vec![false; n], count: apart };
        for (colour, &i) in (0..).zip(&order[..apart]) {
            (colouring.colours[i], colouring.crowded[i]) = (colour, true);
        }
        let mut taken_for = vec![usize::MAX; n];
        for i in (0..n).filter(|&i| !colouring.crowded[i]) {
            let shared_rows = rows[i].iter().filter(|&&row| !colouring.crowded[row as usize]);
            for &j in shared_rows.flat_map(|&row| &rows[row as usize]) {
                if let Some(taken) = taken_for.get_mut(colouring.colours[j as usize] as usize) {
                    *taken = i;
                }
            }
            let colour = (apart..n).find(|&colour| taken_for[colour] != i).unwrap_or(n - 1);
            colouring.colours[i] = colour as u32;
            colouring.count = colouring.count.max(colour + 1);
        }
        colouring
    }

    pub fn direction(&self, colour: usize) -> Vec<f64> {
        self.colours.iter().map(|&own| f64::from(own as usize == colour)).collect()
    }

    /// Where entry `(i, j)` is among the products, laid end to end by colour.
    pub fn place(&self, i: usize, j: usize) -> usize {
        let (row, column) = if self.crowded[i] && !self.crowded[j] { (j, i) } else { (i, j) };
        self.colours[column] as usize * self.colours.len() + row
    }
}
