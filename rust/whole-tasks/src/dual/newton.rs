//! The Newton step of the barrier function, in relative changes `d` of the multipliers.
//!
//! An option has a primal share `z`, a slack `s`, a gradient `a` and a negated Hessian `H`. With `w = z / s` the
//! system is `(D + sum z H + sum w a a' - sum over users of (sum w a) (sum w a)' / sum w) d = gradient`. The last
//! term comes from eliminating each user's `nu`, and the diagonal `D` from the multipliers' own barriers.
//!
//! Under TDMA one equation for each cell keeps the price of airtime equal to `psi + sum (theta + phi)`. Those
//! multipliers, and the equation's own, are eliminated inside the cell. What remains is the Schur complement in the
//! component's rows, which is factorised by Cholesky.

use super::DualState;
use crate::component::{Cell, Component};
use crate::cost::NONLINEAR_KINDS;
use crate::tuning::TUNING;
use coopmec_numerics::adjacency::Adjacency;
use coopmec_numerics::failure::{Failure, Interrupt, Poller, check_memory};
use coopmec_numerics::lanes::{Simd, with_lanes};
use coopmec_numerics::linear::{Pattern, System};
use coopmec_numerics::thread_pool::ThreadPool;

/// The barrier function's gradient in one multiplier, and its entry of `D`.
#[inline(always)]
fn gradient_and_diagonal(state: &DualState, dual: usize) -> (f64, f64) {
    let (value, barrier, residual) = (state.iterate.duals[dual], state.barrier_parameter, state.residuals.primal[dual]);
    let (gradient, diagonal) =
        (state.residuals.central[dual] + barrier, barrier.max(-residual).max(TUNING.regularisation * residual));
    match state.component.max_dual(dual) {
        f64::INFINITY => (gradient, diagonal),
        max => {
            let ratio = value / (max - value);
            (gradient - barrier * ratio, diagonal + ratio * residual.max(barrier * ratio))
        }
    }
}

pub struct Newton {
    pub simd: Simd,
    pattern: Pattern,
    schur: System,
    /// Where each entry of each cell's matrix goes in the Schur complement.
    scatter: Vec<u32>,
    cell: CellSystem,
    /// By multiplier: the right side, and then the step.
    pub step: Vec<f64>,
}

impl Newton {
    pub fn new(component: &Component, simd: Simd, should_stop: Interrupt) -> Result<Self, Failure> {
        let (mut cliques, mut scatter) = (Adjacency::default(), Vec::new());
        component.cells.iter().for_each(|cell| cliques.push(cell.rows.iter().copied()));
        let pattern = Pattern::analyse(component.rows(), &cliques, should_stop)?;
        check_memory(
            pattern.bytes() + component.cells.iter().map(|cell| 4 * cell.rows.len().pow(2)).sum::<usize>(),
            "the Newton system",
        )?;
        let mut poller = Poller::new(should_stop);
        for cell in &component.cells {
            poller.add(cell.rows.len().pow(2))?;
            pattern.entries(&cell.rows, &mut scatter);
        }
        let (schur, step) = (System::new(&pattern), vec![0.0; component.duals()]);
        Ok(Self { simd, pattern, schur, scatter, cell: CellSystem::default(), step })
    }

    /// The work units of a step with this many options.
    pub fn work(&self, options: usize) -> u64 {
        let [per_option, per_entry, per_factor_entry] = TUNING.newton_work;
        (per_option * options + per_entry * self.scatter.len() + per_factor_entry * self.schur.matrix.len()) as u64
    }

    /// Finds the step, and returns the squared Newton decrement `gradient' d`; None if that is not finite, or if
    /// it is stopped.
    pub fn solve(&mut self, state: &DualState, should_stop: Interrupt) -> Option<f64> {
        let DualState { component, domain, iterate, .. } = state;
        self.schur.clear(should_stop);
        self.cell.factors.clear();
        // A row that is no unknown gets `barrier` on its diagonal. That includes airtime, whose step it damps a little.
        for row in 0..component.rows() {
            (self.step[row], self.schur.matrix[self.pattern.diagonal(row)]) =
                if domain.is_unknown[row] { gradient_and_diagonal(state, row) } else { (0.0, state.barrier_parameter) };
        }
        for (row, payment) in (0..component.resources.len()).zip(domain.aggregate.gradient(component, &iterate.duals)) {
            self.schur.matrix[self.pattern.diagonal(row)] += 0.5 * payment;
        }
        let (mut scatter, mut poller) = (&self.scatter[..], Poller::new(should_stop));
        for (index, cell) in component.cells.iter().enumerate() {
            poller.add(cell.users.len() * cell.rows.len().pow(2)).ok()?;
            self.cell.assemble(state, index);
            let (own, matrix) = (scatter.split_off(..entry(cell.rows.len(), 0))?, &mut self.schur.matrix[..]);
            own.iter().zip(&self.cell.matrix).for_each(|(&place, value)| matrix[place as usize] += value);
            cell.rows.iter().zip(&self.cell.vector).for_each(|(&row, value)| self.step[row as usize] += value);
        }
        let (schur, pattern, rows) = (&mut self.schur, &self.pattern, &mut self.step[..component.rows()]);
        let is_solved = with_lanes!(self.simd, |schur: &mut System,
                                                pattern: &Pattern,
                                                rows: &mut [f64],
                                                should_stop: Interrupt|
         -> bool {
            schur.solve::<V>(pattern, rows, &ThreadPool::new(1), should_stop)
        });
        if !is_solved && should_stop() {
            return None;
        }
        for (index, _) in component.frames().rev().filter(|(_, cell)| has_priced_frame(state, cell)) {
            self.cell.back_substitute(state, index, &mut self.step);
        }
        let terms = domain.unknowns.iter().map(|&dual| gradient_and_diagonal(state, dual).0 * self.step[dual]);
        Some(terms.sum::<f64>()).filter(|decrement| decrement.is_finite())
    }
}

fn has_priced_frame(state: &DualState, cell: &Cell) -> bool {
    state.component.has_frames && state.iterate.duals[cell.airtime_row()] > 0.0
}

/// The index in a lower triangle that is packed by rows.
fn entry(row: usize, column: usize) -> usize {
    let (low, high) = (row.min(column), row.max(column));
    high * (high + 1) / 2 + low
}

/// One cell's dense part of the system. Its *positions* are the cell's rows, and under TDMA three more: the
/// multiplier of the airtime equation, and the `theta` and `phi` of one user after another. `psi` reuses `theta`'s.
#[derive(Default)]
struct CellSystem {
    matrix: Vec<f64>,
    /// What the eliminations add to the right side.
    vector: Vec<f64>,
    /// For the user in hand: `a` of the option with the least slack, and `sum w a` over the others.
    reference: Vec<f64>,
    others: Vec<f64>,
    /// A stack, over all cells, of each eliminated row and its right side, divided by its pivot.
    factors: Vec<f64>,
}

impl CellSystem {
    fn assemble(&mut self, state: &DualState, index: usize) {
        let (component, cell) = (&state.component, &state.component.cells[index]);
        let rows = cell.rows.len();
        let size = if component.has_frames { rows + 3 } else { rows };
        let Self { matrix, vector, reference, others, .. } = self;
        for (values, size) in [(matrix, entry(size, 0)), (vector, size), (reference, size), (others, size)] {
            values.clear();
            values.resize(size, 0.0);
        }
        for user in cell.users.clone() {
            match *state.domain.of(user) {
                [] => continue,
                [only] if !component.options[only].sends() => continue,
                [only] => self.add_option(state, only, 1.0, 0.0),
                ref options => self.add_free_user(state, options),
            }
            if component.has_frames {
                self.eliminate_frame_dual(state, cell, component.phi(user), rows + 2);
                self.eliminate_frame_dual(state, cell, component.theta(user), rows + 1);
            }
        }
        if has_priced_frame(state, cell) {
            self.eliminate_frame_dual(state, cell, component.psi(index), rows + 1);
            self.matrix[entry(rows, 0)] += 1.0;
            // If none of its multipliers is an unknown the pivot is 0, and the price of airtime must stay as it is.
            let airtime_j = state.iterate.duals[cell.airtime_row()] * state.residuals.airtime_s[index];
            self.eliminate(rows, self.matrix[entry(rows, rows)] - 1e-20 / (airtime_j + state.barrier_parameter));
        }
    }

    /// Adds `z H + w a a'`.
    #[inline(always)]
    fn add_option(&mut self, DualState { component, iterate, .. }: &DualState, option: usize, z: f64, w: f64) {
        let (range, cost) = (component.options[option].terms.clone(), &iterate.costs[option]);
        let (terms, weights) = (&component.terms[range.clone()], &iterate.weights[range]);
        for (index, (first, first_weight)) in terms.iter().zip(weights).enumerate().filter(|(_, own)| *own.1 != 0.0) {
            let (row, scaled) = (first.kind as usize, w * cost.gradient[first.kind as usize]);
            for (second, second_weight) in terms[..=index].iter().zip(weights) {
                let column = second.kind as usize;
                let hessian = if row.max(column) < NONLINEAR_KINDS { cost.hessian[row][column] } else { 0.0 };
                let value = (z * hessian + scaled * cost.gradient[column]) * first_weight * second_weight;
                self.matrix[entry(first.position as usize, second.position as usize)] += value;
            }
        }
    }

    /// Adds the user's options and eliminates its `nu`. The option with the least slack has a huge `w`, which would
    /// cancel, so gradients are taken relative to its own, `r`. With `e = sum w (a - r)`, the other options'
    /// `sum w a a'` then lacks only `-r (sum w a)' - e (r + e / sum w)'`.
    fn add_free_user(&mut self, state: &DualState, options: &[usize]) {
        let (z, slack) = (&state.shares.primal, &state.shares.slack);
        let reference = options.iter().fold(options[0], |best, &own| if slack[own] < slack[best] { own } else { best });
        let mut others_w = 0.0;
        for &option in options {
            let w = if option == reference { 0.0 } else { z[option] / slack[option] };
            let (factor, sums) = if option == reference { (1.0, &mut self.reference) } else { (w, &mut self.others) };
            for (term, slope) in state.iterate.gradient(&state.component, option) {
                sums[term.position as usize] += factor * slope;
            }
            self.add_option(state, option, z[option], w);
            others_w += w;
        }
        let inv_w = (others_w + z[reference] / slack[reference]).recip();
        for row in (0..self.reference.len()).rev() {
            let (r, e) = (self.reference[row], self.others[row] - others_w * self.reference[row]);
            if r != 0.0 || e != 0.0 {
                let (by_reference, by_others) = (e * (1.0 - others_w * inv_w), e * inv_w + r);
                let columns = self.reference[..=row].iter().zip(&self.others);
                for (value, (reference, others)) in self.matrix[entry(row, 0)..].iter_mut().zip(columns) {
                    *value -= by_reference * reference + by_others * others;
                }
            }
            (self.reference[row], self.others[row]) = (0.0, 0.0);
        }
    }

    /// Completes the row of a `theta`, `phi` or `psi`, and eliminates it.
    fn eliminate_frame_dual(&mut self, state: &DualState, cell: &Cell, dual: usize, position: usize) {
        if state.domain.is_unknown[dual] {
            let ((gradient, diagonal), duals) = (gradient_and_diagonal(state, dual), &state.iterate.duals);
            self.matrix[entry(position, cell.rows.len())] -= duals[dual] / duals[cell.airtime_row()];
            self.vector[position] += gradient;
            self.eliminate(position, self.matrix[entry(position, position)].max(0.0) + diagonal);
        }
    }

    /// One step of Gaussian elimination, on the last position in use, which it leaves empty.
    fn eliminate(&mut self, position: usize, pivot: f64) {
        let (before, own) = self.matrix.split_at_mut(entry(position, 0));
        let right_side = std::mem::take(&mut self.vector[position]) / pivot;
        for row in 0..position {
            let factor = own[row] / pivot;
            self.factors.push(factor);
            if factor != 0.0 {
                self.vector[row] -= own[row] * right_side;
                before[entry(row, 0)..].iter_mut().zip(&own[..=row]).for_each(|(value, own)| *value -= factor * own);
            }
        }
        self.factors.push(right_side);
        own[..=position].fill(0.0);
    }

    /// Recovers a cell's eliminated steps from those of its rows, in the reverse order of their elimination.
    fn back_substitute(&mut self, DualState { component, domain, .. }: &DualState, index: usize, step: &mut [f64]) {
        let (cell, known, rows) = (&component.cells[index], &mut self.vector, component.cells[index].rows.len());
        known.clear();
        known.extend(cell.rows.iter().map(|&row| step[row as usize]).chain([0.0; 3]));
        let mut pop = |position: usize, known: &[f64]| {
            let right_side = self.factors.pop().unwrap_or(f64::NAN);
            let factors = self.factors.drain(self.factors.len() - position..);
            right_side - factors.zip(known).map(|(factor, step)| factor * step).sum::<f64>()
        };
        known[rows] = pop(rows, known);
        let users = cell.users.clone().rev().flat_map(|user| [(component.theta(user), 1), (component.phi(user), 2)]);
        for (dual, offset) in [(component.psi(index), 1)].into_iter().chain(users) {
            step[dual] = if domain.is_unknown[dual] { pop(rows + offset, known) } else { 0.0 };
            known[rows + offset] = step[dual];
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::component::Term;
    use crate::cost::Interval;
    use crate::dual::{Bounds, DualSolver, Effort, StopRule};
    use crate::presolve::Presolve;
    use coopmec_model::example::Example;
    use coopmec_model::problem::{Access, Tasks};
    use coopmec_model::settings::{Settings, Termination};
    use coopmec_numerics::linear::reference;

    /// The whole primal-dual system. Its unknowns are `d`, each option's new share, and the step of each user's `nu`.
    fn full_step(state: &DualState) -> Vec<f64> {
        let DualState { component, domain, iterate, shares, barrier_parameter: barrier, .. } = state;
        let (duals, first_share) = (&iterate.duals, component.duals());
        let first_nu = first_share + component.options.len();
        let size = first_nu + component.users.len();
        // The unknowns that a multiplier follows, with `d ln multiplier / d ln unknown`.
        let unknowns_of = |dual: usize| -> Vec<(usize, f64)> {
            let frame = component.frames().find(|(_, cell)| cell.airtime_row() == dual);
            let sum = frame.map(|(index, cell)| component.frame_copies(cell).chain([component.psi(index)]).collect());
            let parts = sum.unwrap_or(vec![dual]).into_iter().filter(|&own| domain.is_unknown[own]);
            parts.map(|own| (own, duals[own] / duals[dual])).collect()
        };
        let mut rows = vec![vec![0.0; size + 1]; size];
        for &dual in &domain.unknowns {
            let frame = component.frames().find(|&(index, _)| component.psi(index) == dual);
            let row_capacity = if dual < component.rows() { domain.capacity(component, dual) } else { 0.0 };
            let capacity = frame.map_or(row_capacity, |(index, _)| domain.bounds.frames[index].max);
            rows[dual][dual] = gradient_and_diagonal(state, dual).1;
            rows[dual][size] =
                barrier - barrier * duals[dual] / (component.max_dual(dual) - duals[dual]) - duals[dual] * capacity;
        }
        for parts in component.frames().map(|(_, cell)| unknowns_of(cell.airtime_row())) {
            parts
                .iter()
                .for_each(|one| parts.iter().for_each(|other| rows[one.0][other.0] += barrier * one.1 * other.1));
        }
        for (row, payment) in domain.aggregate.gradient(component, duals).enumerate() {
            rows[row][row] += if row < component.resources.len() { 0.5 * payment } else { 0.0 };
            rows[row][size] += payment;
        }
        for &option in &domain.options {
            let (user, cost, z) = (component.options[option].user, &iterate.costs[option], shares.primal[option]);
            let (share, nu, w) = (first_share + option, first_nu + user, z / shares.slack[option]);
            let w = if domain.of(user).len() > 1 { w } else { 0.0 };
            // Complementarity: `s new_z + z (a' d - step of nu) = barrier`, divided by `s`. And the shares add up to 1.
            (rows[share][share], rows[share][nu], rows[share][size]) = (1.0, -w, shares.central[option]);
            if w > 0.0 {
                (rows[nu][share], rows[nu][size]) = (1.0, 1.0);
            }
            let terms = component.options[option].terms.clone().flat_map(|index| {
                let (Term { dual, kind, .. }, weight) = (component.terms[index], iterate.weights[index]);
                unknowns_of(dual).into_iter().map(move |(own, part)| (own, kind as usize, part * weight))
            });
            for (row, kind, weight) in terms.clone() {
                rows[row][share] -= weight * cost.gradient[kind];
                rows[share][row] += w * weight * cost.gradient[kind];
                for (column, other, other_weight) in terms.clone().filter(|own| own.1.max(kind) < NONLINEAR_KINDS) {
                    rows[row][column] += z * weight * other_weight * cost.hessian[kind][other];
                }
            }
        }
        for (index, row) in rows.iter_mut().enumerate().filter(|(_, row)| row.iter().all(|&entry| entry == 0.0)) {
            row[index] = 1.0;
        }
        reference::solve(rows)
    }

    /// Compares the steps after a rough solve, with this many of the users fixed on their first option.
    fn check(mut component: Component, fixed_users: usize) {
        let simd = Simd::available().into_iter().next().unwrap();
        let settings = Settings { gap: 0.0, time_limit: None, max_nodes: None, threads: 1, simd };
        let effort = Effort { termination: Termination::start(&settings, &|| false, None), work: 0, newton_steps: 0 };
        let on_first_server = |&option: &usize| component.server_row(option) == component.server_row(0);
        let counted = (0..component.options.len()).filter(on_first_server).collect();
        component.add_cardinality(&[(counted, Interval { min: 1.0, max: 3.0 })]);
        let open = component
            .users
            .iter()
            .enumerate()
            .flat_map(|(index, user)| user.options.clone().take(if index < fixed_users { 1 } else { usize::MAX }));
        let mut solver = DualSolver::new(component.clone(), simd, effort).unwrap();
        solver.set_domain(open, &Bounds::root(&component));
        solver.solve(&[], None, StopRule { cutoff: 1e9, tolerance: 1e-2, early_gap: 0.0, max_distance: 0.0 });
        let DualSolver { mut state, mut newton, .. } = solver;
        let (expected, old_shares) = (full_step(&state), state.shares.primal.clone());
        assert!(newton.solve(&state, &|| false).unwrap() > 0.0);
        state.shares.back_substitute(&component, &state.domain, &state.iterate, &newton.step);
        for &dual in &state.domain.unknowns {
            assert!((newton.step[dual] - expected[dual]).abs() < 1e-10, "{} {}", newton.step[dual], expected[dual]);
        }
        for &option in &state.domain.options {
            let share = expected[component.duals() + option].max(TUNING.min_share_factor * old_shares[option]);
            assert!((state.shares.primal[option] - share).abs() < 1e-9);
        }
    }

    #[test]
    fn elimination_matches_the_full_system() {
        for access in [Access::Tdma, Access::Fdma, Access::Dedicated] {
            let ring = || Example::ring(3, 2, 2, access, Tasks::Whole).with("max_cpu_hz", &[6e8]);
            let with_deadlines = ring().with("capacity_bps", &[4e6, 6e6]).with("delay_weight", &[0.0, 0.02, 0.1]);
            let without = ring().with("deadline_s", &[f64::INFINITY]).with("delay_weight", &[1.0]);
            for example in [with_deadlines, without] {
                let component =
                    example.with_model(|model| Presolve::new(model, None, &|| false).unwrap().components().remove(0));
                assert!(component.users.len() == 6 && component.options.len() > 15);
                [0, 2, 6].into_iter().for_each(|fixed_users| check(component.clone(), fixed_users));
            }
        }
    }
}
