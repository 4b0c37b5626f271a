//! Users and cells that cannot make it, whatever the servers and shared links do.

use crate::instance::Instance;
use crate::instance::block::Block;
use coopmec_blocks::lane_map::LaneMap;
use coopmec_model::problem::{Column, Columns};
use coopmec_model::solution::{Cause, Reason};
use coopmec_numerics::lanes::{Lanes, WIDTH};

/// A shortage must pass this share, which covers rounding, to count as proved.
pub const MARGIN: f64 = 1e-12;

pub fn infeasibility<V: Lanes>(instance: &Instance<V>) -> Option<Reason> {
    let mut absurd = None;
    for (block, lane_map) in instance.blocks.iter().zip(instance.lane_maps()) {
        let short = |&(row, lane): &(usize, usize)| {
            block.users[row].phone.min_sent.lane(lane) > block.users[row].phone.max_sent.lane(lane)
        };
        let places = (0..block.users.len()).flat_map(|row| (0..WIDTH).map(move |lane| (row, lane)));
        let users = places.filter(short).map(|place| user_fault(&instance.model.columns, lane_map, block, place));
        for fault in users
            .chain(lane_map.first_lanes().filter_map(|lane| cell_fault(lane_map, block, lane, instance.is_extended())))
        {
            if fault != Reason::NumericalLimit {
                return Some(fault);
            }
            absurd = Some(fault);
        }
    }
    absurd
}

/// Why a user cannot send what it must.
fn user_fault<V: Lanes>(
    columns: &Columns,
    lane_map: &LaneMap,
    block: &Block<V>,
    (row, lane): (usize, usize),
) -> Reason {
    let (phone, index) = (&block.users[row].phone, lane_map.users[row][lane]);
    let (needed, available, user) = (phone.min_sent.lane(lane), phone.max_sent.lane(lane), index as usize);
    let working = block.routes.iter().filter(|route| route.rate.lane(lane) > 0.0);
    let nearest = working.map(|route| route.latency.lane(lane)).reduce(f64::min);
    if let Some(latency) = nearest.filter(|&latency| latency >= columns[Column::DeadlineS][user]) {
        return Reason::infeasible(Cause::Deadline, vec![index], latency, columns[Column::DeadlineS][user]);
    }
    // It may have been barred only because its signal is too faint to compute with.
    let merely_faint = columns[Column::ChannelGain][user] > 0.0
        && columns[Column::MaxPowerW][user] == f64::INFINITY
        && columns[Column::MaxOffloadBits][user] >= needed
        && columns[Column::BandwidthHz][lane_map.cells[lane] as usize] > 0.0
        && nearest.is_some();
    if merely_faint { Reason::NumericalLimit } else { Reason::infeasible(Cause::User, vec![index], needed, available) }
}

fn cell_fault<V: Lanes>(lane_map: &LaneMap, block: &Block<V>, lane: usize, is_extended: bool) -> Option<Reason> {
    let cell = Some(&block.cell).filter(|cell| cell.active.lane(lane) > 0.0)?;
    let (needed, available) = (cell.min_frame.lane(lane), cell.frames.high.lane(lane));
    if needed > available * (1.0 + MARGIN) || available <= 0.0 {
        let late = if is_extended { late_user(lane_map, block, lane) } else { None };
        return late.or(Some(Reason::infeasible(Cause::Cell, vec![lane_map.cells[lane]], needed, available)));
    }
    (cell.frames.low.lane(lane) >= available).then_some(Reason::NumericalLimit)
}

/// A user of the cell whose paths alone take until its deadline.
fn late_user<V: Lanes>(lane_map: &LaneMap, block: &Block<V>, first_lane: usize) -> Option<Reason> {
    block.users.iter().zip(&lane_map.users).find_map(|(user, indices)| {
        let transit_time = on_lanes!(block.transit_time(user.phone.min_sent.min(user.phone.max_sent)));
        let lane = (first_lane..first_lane + block.lanes_per_cell)
            .find(|&lane| transit_time.lane(lane) >= user.deadline.lane(lane))?;
        Some(Reason::infeasible(
            Cause::Deadline,
            vec![indices[lane]],
            transit_time.lane(lane),
            user.deadline.lane(lane),
        ))
    })
}
