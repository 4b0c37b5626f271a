//! The Newton step of the smoothed bound, in relative changes of the prices.
//!
//! Under TDMA the step must keep the price of airtime equal to what is paid for the frame. Each
//! user's wait and room, the longest frame and that rule's multiplier are eliminated inside their
//! cell, which leaves one row for each shared resource.

use super::cell_system::{CellSystem, entry};
use super::domain::Domain;
use super::iterate::Iterate;
use super::residuals::Residuals;
use crate::model::component::{Cell, Component};
use coopmec_numerics::adjacency::Adjacency;
use coopmec_numerics::lanes::{Simd, with_lanes};
use coopmec_numerics::linear::{Pattern, System};
use coopmec_numerics::thread_pool::ThreadPool;

/// An overloaded resource gets this share of its excess as curvature, in case that it has none.
const DAMPING: f64 = 0.05;

/// The state at which a step is taken.
#[derive(Clone, Copy)]
pub struct State<'a> {
    pub component: &'a Component,
    pub domain: &'a Domain,
    pub iterate: &'a Iterate,
    pub residuals: &'a Residuals,
    pub barrier_parameter: f64,
}

impl State<'_> {
    /// The slope of the smoothed bound, and the curvature of this price's own barriers.
    pub fn slope_and_stiffness(&self, price: usize) -> (f64, f64) {
        let (value, barrier_parameter, expected) =
            (self.iterate.prices[price], self.barrier_parameter, self.residuals.expected[price]);
        let (slope, stiffness) = (
            self.residuals.excess[price] + barrier_parameter,
            barrier_parameter.max(-expected).max(DAMPING * expected),
        );
        match self.component.ceiling(price) {
            f64::INFINITY => (slope, stiffness),
            ceiling => {
                let nearness = value / (ceiling - value);
                (
                    slope - barrier_parameter * nearness,
                    stiffness + nearness * expected.max(barrier_parameter * nearness),
                )
            }
        }
    }
}

pub struct Newton {
    pub simd: Simd,
    pattern: Pattern,
    system: System,
    /// Where each cell's block goes in the system.
    places: Vec<u32>,
    cell_system: CellSystem,
    /// What each elimination needs to recover its step.
    eliminated: Vec<f64>,
    /// By price.
    pub step: Vec<f64>,
}

impl Newton {
    pub fn new(component: &Component, simd: Simd) -> Result<Self, String> {
        let (mut cliques, mut places) = (Adjacency::default(), Vec::new());
        component.cells.iter().for_each(|cell| cliques.push(cell.rows.iter().copied()));
        let pattern = Pattern::analyse(component.rows.len(), &cliques)?;
        component.cells.iter().for_each(|cell| pattern.entries(&cell.rows, &mut places));
        let (system, step) = (System::new(&pattern), vec![0.0; component.prices()]);
        Ok(Self { simd, pattern, system, places, cell_system: CellSystem::default(), eliminated: Vec::new(), step })
    }

    /// The entries of the cells' blocks and of the factor.
    pub fn entries(&self) -> (usize, usize) {
        (self.places.len(), self.system.matrix.len())
    }

    /// Finds the step, and returns the slope along it; None if it is not finite.
    pub fn solve(&mut self, state: State) -> Option<f64> {
        let State { component, domain, .. } = state;
        self.start(state);
        let mut first_place = 0;
        for (index, cell) in component.cells.iter().enumerate() {
            self.add_cell(state, index);
            let places = &self.places[first_place..][..entry(cell.rows.len(), 0)];
            places
                .iter()
                .zip(&self.cell_system.matrix)
                .for_each(|(&place, value)| self.system.matrix[place as usize] += value);
            cell.rows.iter().zip(&self.cell_system.vector).for_each(|(&row, value)| self.step[row as usize] += value);
            first_place += places.len();
        }
        let shared = &mut self.step[..component.rows.len()];
        with_lanes!(self.simd, V => self.system.solve::<V>(&self.pattern, shared, &ThreadPool::new(1)));
        for index in (0..component.cells.len()).rev().filter(|&index| has_frame(state, &component.cells[index])) {
            self.back_substitute(state, index);
        }
        let rises = domain.unknowns.iter().map(|&price| price as usize);
        let slope: f64 = rises.map(|price| state.slope_and_stiffness(price).0 * self.step[price]).sum();
        slope.is_finite().then_some(slope)
    }

    fn start(&mut self, state: State) {
        self.system.matrix.fill(0.0);
        self.eliminated.clear();
        for row in 0..state.component.rows.len() {
            (self.step[row], self.system.matrix[self.pattern.diagonal(row)]) = match state.domain.is_unknown[row] {
                true => state.slope_and_stiffness(row),
                false => (0.0, state.barrier_parameter),
            };
        }
        for (row, gradient) in state
            .domain
            .fold
            .payments(state.component, &state.iterate.prices)
            .take(state.component.resources)
            .enumerate()
        {
            self.system.matrix[self.pattern.diagonal(row)] += 0.5 * gradient;
        }
    }

    fn add_cell(&mut self, state: State, index: usize) {
        let State { component, domain, iterate, residuals, .. } = state;
        let cell = &component.cells[index];
        let frame = cell.rows.len();
        self.cell_system.clear(if component.has_frames() { frame + 3 } else { frame });
        for user in cell.users.clone() {
            match *domain.of(user) {
                [] => continue,
                [only] if component.options[only as usize].route.is_none() => continue,
                [only] => self.cell_system.add_offer(component, iterate, only, 1.0, 0.0),
                ref options => self.cell_system.add_undecided(component, iterate, residuals, options),
            }
            if component.has_frames() {
                self.eliminate(state, cell, component.wait_price(user), frame + 2);
                self.eliminate(state, cell, component.room_price(user), frame + 1);
            }
        }
        if has_frame(state, cell) {
            self.eliminate(state, cell, component.frame_price(index), frame + 1);
            self.cell_system.matrix[entry(frame, 0)] += 1.0;
            // With no unknown to follow it, the price of airtime must stay as it is.
            let rigid =
                -1e-20 / (iterate.prices[cell.rows[0] as usize] * residuals.airtime_s[index] + state.barrier_parameter);
            self.cell_system.eliminate(
                frame,
                self.cell_system.matrix[entry(frame, frame)] + rigid,
                &mut self.eliminated,
            );
        }
    }

    /// Eliminates one of the prices that add up to that of airtime.
    fn eliminate(&mut self, state: State, cell: &Cell, price: usize, slot: usize) {
        if state.domain.is_unknown[price] {
            let ((slope, stiffness), prices) = (state.slope_and_stiffness(price), &state.iterate.prices);
            self.cell_system.matrix[entry(slot, cell.rows.len())] -= prices[price] / prices[cell.rows[0] as usize];
            self.cell_system.vector[slot] += slope;
            let pivot = self.cell_system.matrix[entry(slot, slot)].max(0.0) + stiffness;
            self.cell_system.eliminate(slot, pivot, &mut self.eliminated);
        }
    }

    /// Undoes a cell's eliminations, from the last to the first.
    fn back_substitute(&mut self, State { component, domain, .. }: State, index: usize) {
        let (cell, steps) = (&component.cells[index], &mut self.cell_system.vector);
        let frame = cell.rows.len();
        steps.clear();
        steps.extend(cell.rows.iter().map(|&row| self.step[row as usize]).chain([0.0; 3]));
        let mut recover = |slot: usize, steps: &[f64]| {
            let start = self.eliminated.len() - slot - 1;
            let known: f64 =
                self.eliminated[start..][..slot].iter().zip(steps).map(|(factor, step)| factor * step).sum();
            let step = self.eliminated[start + slot] - known;
            self.eliminated.truncate(start);
            step
        };
        steps[frame] = recover(frame, steps);
        let users = cell
            .users
            .clone()
            .rev()
            .flat_map(|user| [(component.room_price(user), 1), (component.wait_price(user), 2)]);
        for (price, offset) in [(component.frame_price(index), 1)].into_iter().chain(users) {
            steps[frame + offset] = if domain.is_unknown[price] { recover(frame + offset, steps) } else { 0.0 };
            self.step[price] = steps[frame + offset];
        }
    }
}

fn has_frame(state: State, cell: &Cell) -> bool {
    state.component.has_frames() && state.iterate.prices[cell.rows[0] as usize] > 0.0
}
