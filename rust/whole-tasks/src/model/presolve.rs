//! Every user's choices: the places where its task could run if it were alone.

use super::component::{Route, Task, TaskOption, User};
use super::paths::{self, Way};
use super::phone::Local;
use crate::cost::{Radio, Upload};
use coopmec_model::problem::{ANYWHERE, Access, Column, LOCAL, Problem};
use coopmec_model::solution::{Cause, Reason};
use coopmec_model::tolerances::BITS_ROUNDING;
use std::f64::consts::LN_2;

/// A time that passes a deadline by this share does so by rounding alone.
const LATENESS: f64 = 1e-12;

#[derive(Default)]
pub struct Presolve {
    /// Those who may send, in the order of their cells. Their choices have no terms yet.
    pub users: Vec<User>,
    pub options: Vec<TaskOption>,
    /// By user: the least that it costs alone.
    pub least_j: Vec<f64>,
    /// The cost of the users who stay local in any case.
    pub settled_j: f64,
    /// Whether a choice was left out only because its power is beyond the arithmetic.
    pub lacks_absurd: bool,
}

/// What is known of one user while its choices are listed.
struct Listing {
    task: Task,
    /// The cost on the phone; infinite if it cannot stay.
    local_j: f64,
    least_j: f64,
    /// The earliest end of the choices that miss the deadline.
    earliest_s: f64,
    absurd: bool,
}

impl Presolve {
    /// Fails with the reason of the first user that has no choice.
    pub fn new(problem: &Problem) -> Result<Self, Reason> {
        let users = problem.network.users;
        let (mut presolve, mut ways) = (Self::default(), Vec::new());
        presolve.users.reserve(users);
        presolve.options.reserve(users);
        presolve.least_j.reserve(users);
        for cell in (0..problem.network.cells).filter(|&cell| !problem.network.members.of(cell).is_empty()) {
            paths::list(problem, cell, &mut ways);
            for &user in problem.network.members.of(cell) {
                if problem.columns[Column::TaskBits][user as usize] > 0.0 {
                    presolve.add_user(problem, user as usize, &ways)?;
                }
            }
        }
        Ok(presolve)
    }

    fn add_user(&mut self, problem: &Problem, user: usize, ways: &[Way]) -> Result<(), Reason> {
        let value = |column| problem.columns[column][user];
        let (run_at, bits, deadline_s) = (value(Column::RunAt), value(Column::TaskBits), value(Column::DeadlineS));
        let may_stay = run_at < 0.0 && value(Column::MinOffloadBits) == 0.0 && value(Column::MaxCpuHz) > 0.0;
        let local = may_stay.then(|| Local::new(&problem.columns, user));
        let in_time = local.filter(|local| local.seconds <= deadline_s * (1.0 + LATENESS));
        let (local_j, earliest_s) =
            (in_time.map_or(f64::INFINITY, |local| local.cost_j), local.map_or(f64::INFINITY, |local| local.seconds));
        let may_send = run_at != LOCAL && value(Column::MaxOffloadBits) >= bits * (1.0 - BITS_ROUNDING);
        let Some(task) = may_send.then(|| task(problem, user)).flatten() else {
            self.settled_j += local_j;
            return in_time.map(drop).ok_or_else(|| shortage(problem, user, earliest_s));
        };
        let (first, mut listing) =
            (self.options.len(), Listing { task, local_j, least_j: local_j, earliest_s, absurd: false });
        for way in ways.iter().filter(|way| run_at == ANYWHERE || run_at == f64::from(way.server)) {
            self.options.extend(listing.option(problem, way, self.users.len() as u32));
        }
        if self.options.len() == first {
            self.settled_j += local_j;
            let reason =
                || if listing.absurd { Reason::NumericalLimit } else { shortage(problem, user, listing.earliest_s) };
            return in_time.map(drop).ok_or_else(reason);
        }
        if in_time.is_some() {
            self.options.push(TaskOption { user: self.users.len() as u32, route: None, fixed_j: local_j, terms: 0..0 });
        }
        self.lacks_absurd |= listing.absurd && in_time.is_none();
        self.users.push(User { task, options: first..self.options.len() });
        self.least_j.push(listing.least_j);
        Ok(())
    }
}

/// None if the user has no radio.
fn task(problem: &Problem, user: usize) -> Option<Task> {
    let value = |column| problem.columns[column][user];
    let of_cell = |column| problem.columns[column][problem.network.user_cell[user] as usize];
    let unit_s = value(Column::TaskBits) * LN_2 / of_cell(Column::BandwidthHz);
    let noise_w = of_cell(Column::NoiseW) / value(Column::ChannelGain);
    (unit_s.is_finite() && noise_w.is_finite() && value(Column::MaxPowerW) > 0.0).then(|| {
        let powers = (value(Column::MinPowerW), value(Column::MaxPowerW));
        let (radio, delay_weight) =
            (Radio::new(unit_s, noise_w, value(Column::Weight), powers), value(Column::DelayWeight));
        let unconstrained = radio.on_full_band(delay_weight, f64::INFINITY, Upload::default().efficiency);
        Task { index: user as u32, radio, unconstrained, delay_weight, deadline_s: value(Column::DeadlineS) }
    })
}

fn shortage(problem: &Problem, user: usize, earliest_s: f64) -> Reason {
    let (value, rows) = (|column| problem.columns[column][user], vec![user as u32]);
    match earliest_s.is_finite() {
        true => Reason::infeasible(Cause::Deadline, rows, earliest_s, value(Column::DeadlineS)),
        false => Reason::infeasible(Cause::User, rows, value(Column::TaskBits), 0.0),
    }
}

impl Listing {
    /// None if the path is too slow, or costs more than the phone even when it is all the user's.
    fn option(&mut self, problem: &Problem, way: &Way, user: u32) -> Option<TaskOption> {
        let Task { index, radio, delay_weight, deadline_s, .. } = self.task;
        let bits = problem.columns[Column::TaskBits][index as usize];
        let cycles = bits * problem.columns[Column::CyclesPerBit][index as usize];
        let of_server = |column| problem.columns[column][way.server as usize];
        let min_s = [bits / way.fastest_bps, cycles / of_server(Column::ServerHz)];
        let (wires_s, quickest_s) = (min_s[0] + min_s[1], radio.min_s() + min_s[0] + min_s[1]);
        if quickest_s + way.latency_s > deadline_s * (1.0 + LATENESS) {
            let earliest_s = way.latency_s + if radio.is_capped() { quickest_s } else { wires_s };
            self.absurd |= earliest_s < deadline_s;
            self.earliest_s = self.earliest_s.min(earliest_s);
            return None;
        }
        let window_s = (deadline_s - way.latency_s).max(quickest_s * (1.0 + LATENESS));
        let fixed_j =
            bits * way.joules_per_bit + cycles * of_server(Column::JoulesPerCycle) + delay_weight * way.latency_s;
        let upload = radio.within(self.task.unconstrained, window_s - wires_s);
        let unshared_j = fixed_j + radio.weighted_energy(&upload) + delay_weight * (upload.seconds + min_s[0]);
        let (alone_j, root) = (unshared_j + delay_weight * min_s[1], (delay_weight * min_s[1]).sqrt());
        if alone_j >= self.local_j {
            return None;
        }
        self.least_j = self.least_j.min(alone_j);
        let time_weight = self.time_weight(problem, &upload, window_s);
        let Way { path_index, server, latency_s, rate_bps, .. } = *way;
        let route = Route {
            path_index,
            server,
            window_s,
            latency_s,
            rate_bps,
            rate_s: bits / rate_bps,
            min_s,
            unshared_j,
            root,
            time_weight,
        };
        Some(TaskOption { user, route: Some(route), fixed_j, terms: 0..0 })
    }

    /// A guess of `Om`. Without a weight on delay: the slope of the energy, were the upload to
    /// take half of the window on an equal share of the band.
    fn time_weight(&self, problem: &Problem, alone: &Upload, window_s: f64) -> f64 {
        let Task { index, radio, delay_weight, unconstrained, .. } = self.task;
        let hurried = if alone.seconds < unconstrained.seconds { radio.time_weight(alone) } else { 0.0 };
        if delay_weight > 0.0 {
            return delay_weight.max(hurried);
        }
        let rivals = problem.network.members.of(problem.network.user_cell[index as usize] as usize).len();
        let sharing = if problem.access == Access::Dedicated { 1.0 } else { rivals as f64 };
        hurried.max(radio.weighted_energy(alone) * (2.0 * sharing * alone.efficiency.nats).min(2.0) / window_s)
    }
}
