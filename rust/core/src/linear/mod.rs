//! The price system: symmetric, positive definite, one row per server, and as sparse as the
//! two-hop backhaul graph.

mod dense;
mod sparse;

use crate::model::layout::Shape;

/// A pivot below this share of its diagonal entry is rounding noise, and is replaced.
const NOISE_PIVOT: f64 = 1e-15;
const REPLACED_PIVOT: f64 = 1e-12;

/// Where the entries of the matrix are stored.
pub enum Pattern {
    Dense(usize),
    Sparse(Box<sparse::Analysis>),
}

impl Pattern {
    /// Also tells each shape where its entries go.
    pub fn analyse(servers: usize, shapes: &mut [Shape]) -> Result<Self, String> {
        let pattern = match servers {
            ..=dense::MOST_ROWS => Self::Dense(servers),
            _ => Self::Sparse(Box::new(sparse::Analysis::new(servers, shapes)?)),
        };
        for shape in shapes {
            let mut entries = Vec::new();
            for lane in shape.leaders() {
                for (route, first) in shape.servers[..shape.routes[lane] as usize].iter().enumerate() {
                    let pairs = shape.servers[..=route].iter().map(|second| (first[lane], second[lane]));
                    entries.extend(pairs.map(|(row, column)| pattern.entry(row as usize, column as usize) as u32));
                }
            }
            shape.entries = entries;
        }
        Ok(pattern)
    }

    fn entry(&self, row: usize, column: usize) -> usize {
        match self {
            Self::Dense(_) => dense::entry(row, column),
            Self::Sparse(analysis) => analysis.entry(row, column),
        }
    }

    pub fn diagonal(&self, server: usize) -> usize {
        match self {
            Self::Dense(_) => dense::entry(server, server),
            Self::Sparse(analysis) => analysis.diagonal(server),
        }
    }
}

/// The matrix's values, and the memory to factorise it.
pub struct System {
    pub matrix: Vec<f64>,
    sparse: Option<sparse::Workspace>,
}

impl System {
    pub fn new(pattern: &Pattern) -> Self {
        match pattern {
            Pattern::Dense(rows) => Self { matrix: vec![0.0; dense::entry(*rows, 0)], sparse: None },
            Pattern::Sparse(analysis) => {
                Self { matrix: vec![0.0; analysis.entries()], sparse: Some(sparse::Workspace::new(analysis)) }
            }
        }
    }

    /// Overwrites `vector` with the solution, and spoils the matrix. False if it is not finite.
    pub fn solve(&mut self, pattern: &Pattern, vector: &mut [f64]) -> bool {
        match (pattern, &mut self.sparse) {
            (Pattern::Sparse(analysis), Some(workspace)) => workspace.solve(analysis, &mut self.matrix, vector),
            _ => dense::solve(&mut self.matrix, vector),
        }
        vector.iter().all(|value| value.is_finite())
    }
}
