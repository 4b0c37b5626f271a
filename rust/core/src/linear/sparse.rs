//! Sparse Cholesky in a fill-reducing order, analysed once per network.

use super::{NOISE_PIVOT, REPLACED_PIVOT};
use crate::model::layout::Shape;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor::LltRegularization;
use faer::sparse::linalg::cholesky::{SymbolicCholesky, SymmetricOrdering, factorize_symbolic_cholesky};
use faer::sparse::{SparseColMatRef, SymbolicSparseColMatRef};
use faer::{Conj, MatMut, Par, Side};

/// 4 GB of factor. A grid of a million cells needs a third of it.
const MOST_FACTOR_ENTRIES: usize = 500_000_000;

/// The upper triangle by columns, and its symbolic factor.
pub struct Analysis {
    starts: Vec<u32>,
    rows: Vec<u32>,
    symbolic: SymbolicCholesky<u32>,
}

/// Two servers meet in the matrix when one cell reaches both.
fn upper_triangle(servers: usize, shapes: &[Shape]) -> (Vec<u32>, Vec<u32>) {
    let mut reached_from = vec![Vec::new(); servers];
    for shape in shapes {
        for lane in shape.leaders() {
            let reach = &shape.servers[..shape.routes[lane] as usize];
            reach.iter().for_each(|server| reached_from[server[lane] as usize].push((reach, lane)));
        }
    }
    let (mut starts, mut rows, mut seen_in) = (vec![0], Vec::new(), vec![usize::MAX; servers]);
    for (column, cells) in reached_from.iter().enumerate() {
        let start = rows.len();
        for row in cells.iter().flat_map(|&(reach, lane)| reach.iter().map(move |server| server[lane])) {
            if (row as usize) < column && std::mem::replace(&mut seen_in[row as usize], column) != column {
                rows.push(row);
            }
        }
        rows[start..].sort_unstable();
        rows.push(column as u32);
        starts.push(rows.len() as u32);
    }
    (starts, rows)
}

fn structure<'a>(starts: &'a [u32], rows: &'a [u32]) -> SymbolicSparseColMatRef<'a, u32> {
    SymbolicSparseColMatRef::new_checked(starts.len() - 1, starts.len() - 1, starts, None, rows)
}

impl Analysis {
    pub fn new(servers: usize, shapes: &[Shape]) -> Result<Self, String> {
        let (starts, rows) = upper_triangle(servers, shapes);
        let order = SymmetricOrdering::Amd;
        match factorize_symbolic_cholesky(structure(&starts, &rows), Side::Upper, order, Default::default()) {
            Ok(symbolic) if symbolic.len_val() <= MOST_FACTOR_ENTRIES => Ok(Self { starts, rows, symbolic }),
            _ => Err(format!(
                "links: the backhaul couples these {servers} servers so densely that its factorisation would \
                 pass the limit of {MOST_FACTOR_ENTRIES} entries; use fewer or more local links"
            )),
        }
    }

    pub fn entries(&self) -> usize {
        self.rows.len()
    }

    fn column(&self, column: usize) -> std::ops::Range<usize> {
        self.starts[column] as usize..self.starts[column + 1] as usize
    }

    pub fn entry(&self, row: usize, column: usize) -> usize {
        let range = self.column(row.max(column));
        range.start + self.rows[range].partition_point(|&other| (other as usize) < row.min(column))
    }

    pub fn diagonal(&self, server: usize) -> usize {
        self.column(server).end - 1
    }
}

pub struct Workspace {
    scale: Vec<f64>,
    factor: Vec<f64>,
    scratch: MemBuffer,
}

impl Workspace {
    pub fn new(analysis: &Analysis) -> Self {
        let symbolic = &analysis.symbolic;
        let factorise = symbolic.factorize_numeric_llt_scratch::<f64>(Par::Seq, Default::default());
        Self {
            scale: vec![0.0; symbolic.nrows()],
            factor: vec![0.0; symbolic.len_val()],
            scratch: MemBuffer::new(factorise.or(symbolic.solve_in_place_scratch::<f64>(1, Par::Seq))),
        }
    }

    /// Scales to a unit diagonal, so that one threshold tells a noise pivot at every server.
    fn equilibrate(&mut self, analysis: &Analysis, matrix: &mut [f64]) {
        for column in 0..self.scale.len() {
            self.scale[column] = matrix[analysis.diagonal(column)].abs().sqrt().recip();
            let range = analysis.column(column);
            for (value, &row) in matrix[range.clone()].iter_mut().zip(&analysis.rows[range]) {
                *value = *value * self.scale[row as usize] * self.scale[column];
            }
        }
    }

    fn rescale(&self, vector: &mut [f64]) {
        vector.iter_mut().zip(&self.scale).for_each(|(value, scale)| *value *= scale);
    }

    pub fn solve(&mut self, analysis: &Analysis, matrix: &mut [f64], vector: &mut [f64]) {
        self.equilibrate(analysis, matrix);
        self.rescale(vector);
        let stack = MemStack::new(&mut self.scratch);
        let factor = analysis.symbolic.factorize_numeric_llt(
            &mut self.factor,
            SparseColMatRef::new(structure(&analysis.starts, &analysis.rows), matrix),
            Side::Upper,
            LltRegularization {
                dynamic_regularization_delta: REPLACED_PIVOT,
                dynamic_regularization_epsilon: NOISE_PIVOT,
            },
            Par::Seq,
            stack,
            Default::default(),
        );
        let Ok(factor) = factor else {
            return vector.fill(f64::NAN);
        };
        let rows = vector.len();
        factor.solve_in_place_with_conj(
            Conj::No,
            MatMut::from_column_major_slice_mut(vector, rows, 1),
            Par::Seq,
            stack,
        );
        self.rescale(vector);
    }
}
