//! Proofs of infeasibility in closed form: of one user, and of one cell's airtime.

use crate::instance::{CellIndex, Instance};
use coopmec_model::presolve::user_alone;
use coopmec_model::solution::{Cause, Reason};
use coopmec_model::tolerances::INFEASIBILITY_MARGIN;
use coopmec_numerics::lanes::{Lanes, WIDTH};

/// A proof if there is one, or else [`Reason::NumericalLimit`] if something fails only within the solver's range.
pub fn infeasibility<V: Lanes>(instance: &Instance<V>) -> Option<Reason> {
    let blocks = instance.blocks.iter().zip(instance.lane_maps());
    let users =
        blocks.flat_map(|(block, lane_map)| block.users.iter().zip(&lane_map.users)).flat_map(|(user, indices)| {
            let short = (0..WIDTH).filter(|&lane| user.phone.min_sent.lane(lane) > user.phone.max_sent.lane(lane));
            short.map(|lane| user_alone(instance.model, indices[lane] as usize).unwrap_or(Reason::NumericalLimit))
        });
    let cells = instance.cell_indices().filter_map(|cell| airtime(instance, cell));
    users.chain(cells).min_by_key(|reason| *reason == Reason::NumericalLimit)
}

fn airtime<V: Lanes>(instance: &Instance<V>, CellIndex { block, lane }: CellIndex) -> Option<Reason> {
    let cell = Some(&instance.blocks[block].cell).filter(|cell| cell.active.lane(lane) > 0.0)?;
    let (needed, available) = (cell.min_frame.lane(lane), cell.frames.high.lane(lane));
    if needed > available * (1.0 + INFEASIBILITY_MARGIN) || available <= 0.0 {
        // Where latency may be what leaves no time, the user whose paths are too slow says more than its cell.
        let (model, index) = (instance.model, instance.lane_maps()[block].cells[lane]);
        let members = model.network.members.of(index as usize).iter();
        let late = members
            .filter(|_| available <= 0.0 && model.features.latency)
            .find_map(|&user| user_alone(model, user as usize));
        return late.or(Some(Reason::infeasible(Cause::Cell, vec![index], needed, available)));
    }
    (cell.frames.low.lane(lane) >= available).then_some(Reason::NumericalLimit)
}
