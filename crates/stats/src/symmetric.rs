//! Small symmetric systems of equations, such as a design's normal equations, by Gaussian elimination.
//!
//! Unknowns are eliminated from the last to the first. A model's basis has the effect first, so what is left of the
//! first ones is the effect once the nuisance is accounted for. An unknown that follows from the later ones gets 0.

use ndarray::Array2;

use crate::number::Number;

/// A matrix without negative eigenvalues. Only its lower triangle is used.
#[derive(Clone)]
pub(crate) struct Symmetric<T> {
    size: usize,
    values: Vec<T>,
    /// The reciprocals of the diagonal, once it is factorised.
    pivots: Vec<T>,
}

impl<T: Number> Symmetric<T> {
    pub(crate) fn zeros(size: usize) -> Self {
        Self { size, values: vec![T::of(0.0); size * size], pivots: vec![T::of(0.0); size] }
    }

    #[inline(always)]
    fn get(&self, row: usize, column: usize) -> T {
        self.values[row * self.size + column]
    }

    /// Gives each element a new value from its old one and its row and column.
    #[inline(always)]
    fn update(&mut self, new: impl Fn(T, usize, usize) -> T) {
        for row in 0..self.size {
            for column in 0..=row {
                let value = &mut self.values[row * self.size + column];
                *value = new(*value, row, column);
            }
        }
    }

    #[inline(always)]
    pub(crate) fn clear(&mut self) {
        self.values.fill(T::of(0.0));
    }

    #[inline(always)]
    pub(crate) fn set_to_identity(&mut self) {
        self.update(|_, row, column| T::of(f64::from(row == column)));
    }

    #[inline(always)]
    pub(crate) fn add_matrix(&mut self, weight: T, matrix: &Array2<f64>) {
        self.update(
            #[inline(always)]
            |value, row, column| value + weight * T::of(matrix[[row, column]]),
        );
    }

    #[inline(always)]
    pub(crate) fn add(&mut self, weight: T, other: &Self) {
        self.update(
            #[inline(always)]
            |value, row, column| value + weight * other.get(row, column),
        );
    }

    /// Adds weight · v vᵀ.
    #[inline(always)]
    pub(crate) fn add_outer(&mut self, weight: T, vector: &[T]) {
        self.update(
            #[inline(always)]
            |value, row, column| value + weight * vector[row] * vector[column],
        );
    }

    /// vᵀ A v, before it is factorised.
    #[inline(always)]
    pub(crate) fn quadratic_form(&self, vector: &[T]) -> T {
        let mut sum = T::of(0.0);
        for row in 0..self.size {
            let mut left = T::of(0.0);
            for (column, &value) in vector[..row].iter().enumerate() {
                left = left + self.get(row, column) * value;
            }
            sum = sum + vector[row] * (left + left + self.get(row, row) * vector[row]);
        }
        sum
    }

    /// Eliminates in place. The methods below need that.
    #[inline(always)]
    pub(crate) fn factorise(&mut self) {
        let mut trace = T::of(0.0);
        for row in 0..self.size {
            trace = trace + self.get(row, row);
        }
        let floor = trace * T::of(T::ROUNDING / self.size as f64);
        for last in (0..self.size).rev() {
            self.pivots[last] = self.get(last, last).reciprocal_above(floor);
            for row in 0..last {
                let factor = self.get(last, row) * self.pivots[last];
                for column in 0..=row {
                    self.values[row * self.size + column] = self.get(row, column) - factor * self.get(last, column);
                }
            }
        }
    }

    /// Does to a right side what the elimination did to the matrix.
    #[inline(always)]
    pub(crate) fn reduce(&self, vector: &mut [T]) {
        for last in (0..self.size).rev() {
            let scaled = vector[last] * self.pivots[last];
            for (row, value) in vector[..last].iter_mut().enumerate() {
                *value = *value - self.get(last, row) * scaled;
            }
        }
    }

    /// The sum of squares that the first unknowns explain beyond the others, given that part of a reduced right side.
    /// For the whole of it, this is vᵀ A⁻¹ v.
    #[inline(always)]
    pub(crate) fn explained(&self, reduced: &[T]) -> T {
        let mut sum = T::of(0.0);
        for (&value, &pivot) in reduced.iter().zip(&self.pivots) {
            sum = sum + value * value * pivot;
        }
        sum
    }

    /// The same, given the first unknowns' part of the solution.
    #[inline(always)]
    pub(crate) fn explained_by(&self, solution: &[T]) -> T {
        let mut sum = T::of(0.0);
        for row in 0..solution.len() {
            let mut reduced = T::of(0.0);
            for (column, &value) in solution[..=row].iter().enumerate() {
                reduced = reduced + self.get(row, column) * value;
            }
            sum = sum + reduced * reduced * self.pivots[row];
        }
        sum
    }

    /// Turns a right side into the solution.
    #[inline(always)]
    pub(crate) fn solve(&self, vector: &mut [T]) {
        self.reduce(vector);
        for row in 0..self.size {
            let mut rest = vector[row];
            for (column, &known) in vector[..row].iter().enumerate() {
                rest = rest - self.get(row, column) * known;
            }
            vector[row] = rest * self.pivots[row];
        }
    }
}

#[cfg(test)]
mod tests {
    use ndarray::array;

    use super::*;

    fn factorised(matrix: &Array2<f64>) -> Symmetric<f64> {
        let mut system = Symmetric::zeros(matrix.nrows());
        system.add_matrix(1.0, matrix);
        system.factorise();
        system
    }

    #[test]
    fn the_first_unknown_explains_what_the_second_leaves() {
        let system = factorised(&array![[2.0, 1.0], [1.0, 4.0]]);
        let mut solution = [4.0, 9.0];
        system.solve(&mut solution);
        assert_eq!(solution, [1.0, 2.0]);
        // 2 - 1/4 is left of the first diagonal element.
        assert_eq!(system.explained_by(&solution[..1]), 1.75);
        assert!((system.explained_by(&solution) - 22.0).abs() < 1e-12);
    }

    #[test]
    fn an_unknown_that_repeats_another_gets_nothing() {
        let mut solution = [3.0, 3.0];
        factorised(&array![[1.0, 1.0], [1.0, 1.0]]).solve(&mut solution);
        assert_eq!(solution, [0.0, 3.0]);
    }
}
