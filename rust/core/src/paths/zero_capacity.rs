//! The prices of servers of 0 Hz over all paths, for split tasks. The first Hz is worth the most that any user would
//! pay for it. A solver has seen only the listed paths.

use super::demand::Demand;
use super::labels::{Label, LabelSetting};
use coopmec_model::allocation::Allocation;
use coopmec_model::model::ModelStorage;
use coopmec_model::problem::{Column, Problem};
use coopmec_numerics::failure::{Failure, Interrupt, Poller};

pub fn raise_prices(problem: &Problem, allocation: &mut Allocation, should_stop: Interrupt) -> Result<(), Failure> {
    let (network, columns, mut storage) = (problem.network, &problem.columns, ModelStorage::default());
    let server_hz = &columns[Column::ServerHz];
    if !server_hz.contains(&0.0) {
        return Ok(());
    }
    let (model, given) = (&storage.load(problem), allocation.clone());
    let mut search = LabelSetting::new(problem, Some(&given.link_prices), Poller::new(should_stop));
    for cell in 0..network.cells {
        let demands: Vec<_> = Demand::of_cell(model, &given, cell)
            .into_iter()
            .map(|demand| (demand.break_even(0.0, 0.0).0, demand))
            .collect();
        let Some(max_root) = demands.iter().map(|(root, _)| *root).reduce(f64::max) else { continue };
        let window_s = demands.iter().map(|(_, demand)| demand.window_s).fold(0.0, f64::max);
        let is_useless = |label: &Label| label.price.sqrt() >= max_root || label.latency_s >= window_s;
        search.run(cell, is_useless)?;
        for label in search.undominated().filter(|label| server_hz[label.cell as usize] == 0.0) {
            let price = &mut allocation.cells[label.cell as usize].server_price;
            for (free_root, demand) in &demands {
                let cycles = demand.user.cycles_per_bit;
                let offer = |root: f64| (root - label.price.sqrt()).max(0.0).powi(2) / cycles;
                // Without fee and latency the offer is highest, and that takes no search.
                if offer(*free_root) > *price {
                    let fee = label.joules_per_bit + cycles * columns[Column::JoulesPerCycle][label.cell as usize];
                    *price = price.max(offer(demand.break_even(fee, label.latency_s).0));
                }
            }
        }
    }
    Ok(())
}
