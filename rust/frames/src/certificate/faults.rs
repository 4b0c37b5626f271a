//! Users and cells that cannot make it, whatever the servers and shared links do.

use crate::instance::Instance;
use crate::instance::block::Block;
use coopmec_floor::lanes::{Lanes, WIDTH};
use coopmec_floor::layout::Shape;
use coopmec_floor::model::problem::{Column, Columns};
use coopmec_floor::model::solution::{Lack, Reason};

/// A shortage must pass this share, which covers rounding, to count as proved.
pub const MARGIN: f64 = 1e-12;

pub fn local_fault<V: Lanes>(instance: &Instance<V>) -> Option<Reason> {
    let mut absurd = None;
    for (block, shape) in instance.blocks.iter().zip(instance.shapes()) {
        let short = |&(row, lane): &(usize, usize)| {
            block.users[row].phone.least.lane(lane) > block.users[row].phone.most.lane(lane)
        };
        let places = (0..block.users.len()).flat_map(|row| (0..WIDTH).map(move |lane| (row, lane)));
        let users = places.filter(short).map(|place| user_fault(&instance.problem.columns, shape, block, place));
        for fault in users.chain(shape.leaders().filter_map(|lane| cell_fault(shape, block, lane))) {
            if fault != Reason::AbsurdPower {
                return Some(fault);
            }
            absurd = Some(fault);
        }
    }
    absurd
}

/// Why a user cannot send what it must.
fn user_fault<V: Lanes>(columns: &Columns, shape: &Shape, block: &Block<V>, (row, lane): (usize, usize)) -> Reason {
    let (phone, index) = (&block.users[row].phone, shape.users[row][lane]);
    let (needed, available, user) = (phone.least.lane(lane), phone.most.lane(lane), index as usize);
    let working = block.routes.iter().filter(|route| route.rate.lane(lane) > 0.0);
    let nearest = working.map(|route| route.latency.lane(lane)).reduce(f64::min);
    if let Some(latency) = nearest.filter(|&latency| latency >= columns[Column::DeadlineS][user]) {
        return Reason::short(Lack::Deadline, vec![index], latency, columns[Column::DeadlineS][user]);
    }
    // It may have been barred only because its signal is too faint to compute with.
    let merely_faint = columns[Column::ChannelGain][user] > 0.0
        && columns[Column::MaxPowerW][user] == f64::INFINITY
        && columns[Column::MaxOffloadBits][user] >= needed
        && columns[Column::BandwidthHz][shape.cells[lane] as usize] > 0.0
        && nearest.is_some();
    if merely_faint { Reason::AbsurdPower } else { Reason::short(Lack::User, vec![index], needed, available) }
}

fn cell_fault<V: Lanes>(shape: &Shape, block: &Block<V>, lane: usize) -> Option<Reason> {
    let cell = Some(&block.cell).filter(|cell| cell.live.lane(lane) > 0.0)?;
    let (needed, available) = (cell.shortest.lane(lane), cell.frames.high.lane(lane));
    if needed > available * (1.0 + MARGIN) || available <= 0.0 {
        let late = if block.has.wide { late_user(shape, block, lane) } else { None };
        return late.or(Some(Reason::short(Lack::Cell, vec![shape.cells[lane]], needed, available)));
    }
    (cell.frames.low.lane(lane) >= available).then_some(Reason::AbsurdPower)
}

/// A user of the cell whose paths alone take until its deadline.
fn late_user<V: Lanes>(shape: &Shape, block: &Block<V>, first_lane: usize) -> Option<Reason> {
    block.users.iter().zip(&shape.users).find_map(|(user, indices)| {
        let transit = on_lanes!(block.transit(user.phone.least.min(user.phone.most)));
        let lane =
            (first_lane..first_lane + block.spread).find(|&lane| transit.lane(lane) >= user.deadline.lane(lane))?;
        Some(Reason::short(Lack::Deadline, vec![indices[lane]], transit.lane(lane), user.deadline.lane(lane)))
    })
}
