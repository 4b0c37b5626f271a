//! Small problems for the solvers' tests.

use crate::model::{Model, ModelStorage};
use crate::network::{Network, Topology};
use crate::problem::{ANYWHERE, Access, COLUMN_NAMES, Columns, Problem, Tasks, rows};

pub struct Example {
    network: Network,
    columns: Vec<Vec<f64>>,
    access: Access,
    tasks: Tasks,
}

impl Example {
    /// A one-way ring of cells, with numbers like the paper's. Users differ, and none has to offload.
    pub fn ring(cells: u32, users_per_cell: u32, max_hops: usize, access: Access, tasks: Tasks) -> Self {
        let user_cell = (0..cells * users_per_cell).map(|user| user / users_per_cell).collect();
        let (source, target) =
            (0..cells).map(|cell| (cell, (cell + 1) % cells)).filter(|(from, to)| from != to).unzip();
        let topology = Topology { cells: cells as usize, user_cell, source, target, max_hops, ..Topology::default() };
        let network = Network::new(topology).expect("a small network");
        let columns = (0..COLUMN_NAMES.len()).map(|index| vec![0.0; rows(&network, index)]).collect();
        let values: [(&str, &[f64]); 20] = [
            ("server_hz", &[4e9, 2e9]),
            ("bandwidth_hz", &[4e6]),
            ("noise_w", &[1e-13]),
            ("task_bits", &[3e4, 2.5e4, 3.5e4]),
            ("cycles_per_bit", &[1e3, 700.0, 1200.0, 900.0]),
            ("deadline_s", &[0.1]),
            ("max_cpu_hz", &[5e8]),
            ("capacitance", &[1e-26]),
            ("channel_gain", &[1e-11, 4e-12, 3e-11, 7e-12, 2e-11]),
            ("weight", &[1.0]),
            ("max_power_w", &[f64::INFINITY]),
            ("max_offload_bits", &[f64::INFINITY]),
            ("run_at", &[ANYWHERE]),
            ("via", &[ANYWHERE]),
            ("drop_cost_j", &[f64::INFINITY]),
            ("max_task_hz", &[f64::INFINITY]),
            ("max_tasks", &[f64::INFINITY]),
            ("max_senders", &[f64::INFINITY]),
            ("rate_bps", &[2e6]),
            ("capacity_bps", &[f64::INFINITY]),
        ];
        values
            .iter()
            .fold(Self { network, columns, access, tasks }, |example, (name, values)| example.with(name, values))
    }

    /// Fills the named column by repeating `values`.
    pub fn with(mut self, name: &str, values: &[f64]) -> Self {
        let index = COLUMN_NAMES.iter().position(|&known| known == name).expect("the name of a column");
        self.columns[index].iter_mut().zip(values.iter().cycle()).for_each(|(row, &value)| *row = value);
        self
    }

    pub fn problem(&self) -> Problem<'_> {
        let columns = Columns(std::array::from_fn(|index| &self.columns[index][..]));
        Problem { network: &self.network, columns, access: self.access, tasks: self.tasks }
    }

    pub fn with_model<T>(&self, work: impl FnOnce(&Model) -> T) -> T {
        work(&ModelStorage::default().load(&self.problem()))
    }
}
