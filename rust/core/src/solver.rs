//! The entry point for one problem at a time.

use crate::lanes::{Lanes, with_lanes};
use crate::model::network::Network;
use crate::model::problem::Columns;
use crate::model::solution::{Allocation, Solution};
use crate::search;
use crate::settings::{Interrupt, Interrupted, Settings, Watch};
use crate::team::Team;
use crate::workspace::Workspace;
use std::any::Any;

/// Vectors of routes per thread below which waking a thread costs more than it saves.
const WORK_PER_THREAD: usize = 1500;

/// Solves problems on one network, and keeps its memory from one to the next.
#[derive(Default)]
pub struct Solver {
    workspace: Option<Box<dyn Any + Send>>,
}

impl Solver {
    /// `network` must be the same in every call, and `columns` must have passed its `check`.
    pub fn solve(
        &mut self,
        network: &Network,
        columns: &Columns,
        settings: &Settings,
        warm_start: Option<&Allocation>,
        interrupted: Interrupt,
    ) -> Result<Solution, Interrupted> {
        let watch = Watch::start(settings, interrupted);
        let team = Team::new(settings.threads.min(network.work() / WORK_PER_THREAD).min(network.shapes.len()));
        let solution = with_lanes!(settings.simd, V => {
            let pass = self.workspace::<V>(network).load(network, columns, &team);
            search::solve(pass, settings, watch, warm_start)
        });
        if interrupted() { Err(Interrupted) } else { Ok(solution) }
    }

    fn workspace<V: Lanes>(&mut self, network: &Network) -> &mut Workspace<V> {
        self.workspace.take_if(|kept| !kept.is::<Workspace<V>>());
        let kept = self.workspace.get_or_insert_with(|| Box::new(Workspace::<V>::new(network)));
        kept.downcast_mut().expect("any other type was dropped above")
    }
}
