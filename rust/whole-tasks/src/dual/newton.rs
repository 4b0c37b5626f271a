//! The Newton step of the smoothed bound, in relative changes of the prices.
//!
//! Under TDMA the step must keep the price of airtime equal to what is paid for the frame. Each
//! user's wait and room, the longest frame and that rule's multiplier are eliminated inside their
//! cell, which leaves one row for each shared resource.

use super::block::{Block, entry};
use super::mix::Mix;
use super::point::Point;
use super::scope::Scope;
use crate::model::part::{Cell, Part};
use coopmec_numerics::adjacency::Adjacency;
use coopmec_numerics::lanes::{Simd, with_lanes};
use coopmec_numerics::linear::{Pattern, System};
use coopmec_numerics::thread_pool::ThreadPool;

/// An overloaded resource gets this share of its excess as curvature, in case that it has none.
const DAMPING: f64 = 0.05;

/// The state at which a step is taken.
#[derive(Clone, Copy)]
pub struct State<'a> {
    pub part: &'a Part,
    pub scope: &'a Scope,
    pub point: &'a Point,
    pub mix: &'a Mix,
    pub eps: f64,
}

impl State<'_> {
    /// The slope of the smoothed bound, and the curvature of this price's own barriers.
    pub fn slope_and_stiffness(&self, price: usize) -> (f64, f64) {
        let (value, eps, expected) = (self.point.prices[price], self.eps, self.mix.expected[price]);
        let (slope, stiffness) = (self.mix.excess[price] + eps, eps.max(-expected).max(DAMPING * expected));
        match self.part.ceiling(price) {
            f64::INFINITY => (slope, stiffness),
            ceiling => {
                let nearness = value / (ceiling - value);
                (slope - eps * nearness, stiffness + nearness * expected.max(eps * nearness))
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
    block: Block,
    /// What each elimination needs to recover its step.
    eliminated: Vec<f64>,
    /// By price.
    pub step: Vec<f64>,
}

impl Newton {
    pub fn new(part: &Part, simd: Simd) -> Result<Self, String> {
        let (mut cliques, mut places) = (Adjacency::default(), Vec::new());
        part.cells.iter().for_each(|cell| cliques.push(cell.rows.iter().copied()));
        let pattern = Pattern::analyse(part.rows.len(), &cliques)?;
        part.cells.iter().for_each(|cell| pattern.entries(&cell.rows, &mut places));
        let (system, step) = (System::new(&pattern), vec![0.0; part.prices()]);
        Ok(Self { simd, pattern, system, places, block: Block::default(), eliminated: Vec::new(), step })
    }

    /// The entries of the cells' blocks and of the factor.
    pub fn entries(&self) -> (usize, usize) {
        (self.places.len(), self.system.matrix.len())
    }

    /// Finds the step, and returns the slope along it; None if it is not finite.
    pub fn solve(&mut self, state: State) -> Option<f64> {
        let State { part, scope, .. } = state;
        self.start(state);
        let mut first_place = 0;
        for (index, cell) in part.cells.iter().enumerate() {
            self.add_cell(state, index);
            let places = &self.places[first_place..][..entry(cell.rows.len(), 0)];
            places
                .iter()
                .zip(&self.block.matrix)
                .for_each(|(&place, value)| self.system.matrix[place as usize] += value);
            cell.rows.iter().zip(&self.block.vector).for_each(|(&row, value)| self.step[row as usize] += value);
            first_place += places.len();
        }
        let shared = &mut self.step[..part.rows.len()];
        with_lanes!(self.simd, V => self.system.solve::<V>(&self.pattern, shared, &ThreadPool::new(1)));
        for index in (0..part.cells.len()).rev().filter(|&index| has_frame(state, &part.cells[index])) {
            self.recover_cell(state, index);
        }
        let rises = scope.unknowns.iter().map(|&price| price as usize);
        let slope: f64 = rises.map(|price| state.slope_and_stiffness(price).0 * self.step[price]).sum();
        slope.is_finite().then_some(slope)
    }

    fn start(&mut self, state: State) {
        self.system.matrix.fill(0.0);
        self.eliminated.clear();
        for row in 0..state.part.rows.len() {
            (self.step[row], self.system.matrix[self.pattern.diagonal(row)]) = match state.scope.is_unknown[row] {
                true => state.slope_and_stiffness(row),
                false => (0.0, state.eps),
            };
        }
        for (row, pay) in
            state.scope.fold.payments(state.part, &state.point.prices).take(state.part.resources).enumerate()
        {
            self.system.matrix[self.pattern.diagonal(row)] += 0.5 * pay;
        }
    }

    fn add_cell(&mut self, state: State, index: usize) {
        let State { part, scope, point, mix, .. } = state;
        let cell = &part.cells[index];
        let frame = cell.rows.len();
        self.block.clear(if part.has_frames() { frame + 3 } else { frame });
        for user in cell.users.clone() {
            match *scope.of(user) {
                [] => continue,
                [only] if part.choices[only as usize].route.is_none() => continue,
                [only] => self.block.add_offer(part, point, only, 1.0, 0.0),
                ref choices => self.block.add_undecided(part, point, mix, choices),
            }
            if part.has_frames() {
                self.eliminate(state, cell, part.wait_price(user), frame + 2);
                self.eliminate(state, cell, part.room_price(user), frame + 1);
            }
        }
        if has_frame(state, cell) {
            self.eliminate(state, cell, part.frame_price(index), frame + 1);
            self.block.matrix[entry(frame, 0)] += 1.0;
            // With no unknown to follow it, the price of airtime must stay as it is.
            let rigid = -1e-20 / (point.prices[cell.rows[0] as usize] * mix.airtime_s[index] + state.eps);
            self.block.eliminate(frame, self.block.matrix[entry(frame, frame)] + rigid, &mut self.eliminated);
        }
    }

    /// Eliminates one of the prices that add up to that of airtime.
    fn eliminate(&mut self, state: State, cell: &Cell, price: usize, slot: usize) {
        if state.scope.is_unknown[price] {
            let ((slope, stiffness), prices) = (state.slope_and_stiffness(price), &state.point.prices);
            self.block.matrix[entry(slot, cell.rows.len())] -= prices[price] / prices[cell.rows[0] as usize];
            self.block.vector[slot] += slope;
            let pivot = self.block.matrix[entry(slot, slot)].max(0.0) + stiffness;
            self.block.eliminate(slot, pivot, &mut self.eliminated);
        }
    }

    /// Undoes a cell's eliminations, from the last to the first.
    fn recover_cell(&mut self, State { part, scope, .. }: State, index: usize) {
        let (cell, steps) = (&part.cells[index], &mut self.block.vector);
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
        let users = cell.users.clone().rev().flat_map(|user| [(part.room_price(user), 1), (part.wait_price(user), 2)]);
        for (price, offset) in [(part.frame_price(index), 1)].into_iter().chain(users) {
            steps[frame + offset] = if scope.is_unknown[price] { recover(frame + offset, steps) } else { 0.0 };
            self.step[price] = steps[frame + offset];
        }
    }
}

fn has_frame(state: State, cell: &Cell) -> bool {
    state.part.has_frames() && state.point.prices[cell.rows[0] as usize] > 0.0
}
