//! Under TDMA, a bound that keeps each cell's frame `T` one number, where the relaxation mixes long and short ones.
//!
//! At fixed prices of the servers, the links and the counts, the cells separate. Branching on their frames would
//! multiply their trees, so each cell's range is bisected by itself, and the gains are added. On an interval, each
//! route's cost is replaced by its tangent in `T`. At any price `lambda` of airtime, the cell's dual function
//!
//! ```text
//! sum over its users of the cheapest option's cost  -  lambda T
//! ```
//!
//! is then concave in `T`, so the lesser of its values at the two ends is a bound.

use crate::cost::{Interval, MIN_TIME_WEIGHT, Radio, Upload};
use crate::dual::{DualSolver, DualState};
use crate::tuning::TUNING;
use coopmec_model::tolerances::BOUND_ROUNDING;

/// The costs of a user who can send, on an interval of the frame.
struct Sender {
    unsent_j: f64,
    /// At each end: the least of its routes' tangents, without the slot.
    routes_j: [f64; 2],
    idle_weight: f64,
    radio: Radio,
    slot: Upload,
}

/// A cell's dual function on an interval of the frame.
struct CellDual {
    frame: Interval,
    senders: Vec<Sender>,
    /// The cost of its other users.
    others_j: f64,
}

/// Its bound at one price of airtime, and the derivative in that.
#[derive(Clone, Copy)]
struct Tangent {
    price: f64,
    value: f64,
    slope: f64,
}

impl CellDual {
    fn new(solver: &mut DualSolver, cell: usize, frame: Interval) -> Self {
        let DualState { component, domain, iterate, .. } = &mut solver.state;
        let (mut senders, mut others_j) = (Vec::with_capacity(component.cells[cell].users.len()), 0.0);
        for user in component.cells[cell].users.clone() {
            let (mut unsent_j, mut routes_j, mut upload) = (f64::INFINITY, [f64::INFINITY; 2], None);
            for &option in domain.of(user) {
                let (cost_j, slope) = iterate.solve_after_frame(component, option, frame.min);
                let Some(route) = component.options[option].route() else {
                    unsent_j = cost_j;
                    continue;
                };
                routes_j = [routes_j[0].min(cost_j), routes_j[1].min(cost_j + slope * frame.width())];
                upload = Some((component.channels[route.channel].radio, iterate.costs[option].upload));
            }
            solver.effort.work += TUNING.tdma_work * domain.of(user).len() as u64;
            let idle_weight = component.users[user].idle_weight;
            match upload.filter(|(radio, _)| routes_j[0].is_finite() && radio.can_send_within(frame.max)) {
                Some((radio, slot)) => senders.push(Sender { unsent_j, routes_j, idle_weight, radio, slot }),
                None => others_j += unsent_j,
            }
        }
        Self { frame, senders, others_j }
    }

    fn evaluate(&mut self, price: f64) -> Tangent {
        for Sender { idle_weight, radio, slot, .. } in &mut self.senders {
            // A phone does not idle during its own slot.
            *slot = radio.on_full_band((price - *idle_weight).max(MIN_TIME_WEIGHT), self.frame.max, slot.efficiency);
        }
        let [short, long] = [(0, self.frame.min), (1, self.frame.max)].map(|(end, frame_s)| {
            let (mut value, mut slope) = (self.others_j - price * frame_s, -frame_s);
            let mut magnitude = self.others_j.abs() + price * frame_s;
            for Sender { unsent_j, routes_j, idle_weight, radio, slot } in &self.senders {
                let sent_j = routes_j[end] + (price - idle_weight) * slot.seconds + radio.weighted_energy(slot);
                let (cost_j, seconds) = if sent_j >= *unsent_j { (*unsent_j, 0.0) } else { (sent_j, slot.seconds) };
                (value, slope) = (value + cost_j, slope + seconds);
                magnitude += cost_j.abs() + idle_weight * seconds;
            }
            Tangent { price, value: value - BOUND_ROUNDING * magnitude, slope }
        });
        // An overflow gives NaN, which must not let the other end stand for both.
        if short.value <= long.value || short.value.is_nan() { short } else { long }
    }

    /// Kelley's cutting-plane method in the price, to within `tolerance_j` or up to `max_j`. Adds to `work`.
    fn maximise(&mut self, mut price: f64, tolerance_j: f64, max_j: f64, work: &mut u64) -> Tangent {
        let mut best = Tangent { price, value: f64::NEG_INFINITY, slope: 0.0 };
        let (mut rising, mut falling, mut factor) = (None::<Tangent>, None::<Tangent>, TUNING.scan_price_factor);
        for _ in 0..TUNING.max_scan_prices {
            let own = self.evaluate(price);
            *work += TUNING.slot_work * self.senders.len() as u64;
            best = if own.value > best.value { own } else { best };
            *(if own.slope > 0.0 { &mut rising } else { &mut falling }) = Some(own);
            let upper_bound;
            (price, upper_bound) = match (rising, falling) {
                (Some(low), Some(high)) => {
                    let width = high.price - low.price;
                    let step = (high.value - low.value - high.slope * width) / (low.slope - high.slope);
                    // The tangents of a wide bracket cross near its end, so that is bisected in the logarithm.
                    let is_wide = width > low.price;
                    let next =
                        if is_wide { (low.price * high.price).sqrt() } else { low.price + step.max(0.0).min(width) };
                    (next, low.value + low.slope * step)
                }
                (Some(_), None) => (price * factor, f64::INFINITY),
                _ => (price / factor, own.value - own.slope * price),
            };
            factor *= TUNING.scan_price_factor.max(factor.sqrt());
            if !(upper_bound - best.value > tolerance_j && best.value < max_j && price.is_normal()) {
                break;
            }
        }
        best
    }
}

/// An interval of a cell's frame, with a bound on the cell's dual function and the price of airtime that gave it.
#[derive(Clone, Copy)]
struct Piece {
    frame: Interval,
    bound: f64,
    price: f64,
}

struct CellScan {
    index: usize,
    /// In order.
    pieces: Vec<Piece>,
    /// The cell's part of the relaxation's bound, and the value at which it alone would reach the cutoff.
    relaxed_j: f64,
    max_j: f64,
    /// The best single frame so far. No bisection raises the cell's bound above its value.
    best: Piece,
}

impl CellScan {
    /// The part of a `piece` on a narrower `frame`.
    fn part(&self, solver: &mut DualSolver, piece: Piece, frame: Interval, tolerance_j: f64) -> Piece {
        let mut dual = CellDual::new(solver, self.index, frame);
        let (bound, price) = if dual.others_j == f64::INFINITY {
            (f64::INFINITY, piece.price)
        } else {
            let tolerance_j = TUNING.scan_price_gap * tolerance_j;
            let best = dual.maximise(piece.price, tolerance_j, self.max_j, &mut solver.effort.work);
            (best.value, best.price)
        };
        Piece { frame, bound: piece.bound.max(bound), price }
    }

    fn lowest(&self) -> usize {
        let lower = |best: usize, own: usize| if self.pieces[own].bound < self.pieces[best].bound { own } else { best };
        (1..self.pieces.len()).fold(0, lower)
    }

    fn bound(&self) -> f64 {
        self.pieces[self.lowest()].bound
    }

    fn bisect(&mut self, solver: &mut DualSolver, index: usize, tolerance_j: f64) {
        let piece @ Piece { frame, .. } = self.pieces[index];
        let halves = [Interval { max: frame.middle(), ..frame }, Interval { min: frame.middle(), ..frame }];
        let [short, long] = halves.map(|half| self.part(solver, piece, half, tolerance_j));
        self.pieces[index] = long;
        self.pieces.insert(index, short);
    }

    /// Tries the middle of the lowest piece as the frame, and bisects there.
    fn refine(&mut self, solver: &mut DualSolver, tolerance_j: f64) {
        let index = self.lowest();
        let point = self.part(solver, self.pieces[index], Interval::at(self.pieces[index].frame.middle()), tolerance_j);
        self.best = if point.bound < self.best.bound { point } else { self.best };
        self.bisect(solver, index, tolerance_j);
    }
}

pub struct FrameScan {
    cells: Vec<CellScan>,
    relaxed_j: f64,
    /// A lower bound on the scale of the costs.
    min_cost_j: f64,
    cutoff: f64,
}

impl FrameScan {
    /// At the multipliers that the solver holds, in a domain with free users. `airtime_s` is each cell's first guess.
    pub fn new(solver: &mut DualSolver, airtime_s: &[f64], cutoff: f64) -> Self {
        let DualState { component, domain, iterate, .. } = &solver.state;
        let cells = component.frames().map(|(index, cell)| {
            let (frame, users_j) =
                (domain.bounds.frames[index], iterate.min_costs[cell.users.clone()].iter().sum::<f64>());
            let relaxed_j = users_j - iterate.duals[component.psi(index)] * frame.max;
            let piece = Piece { frame, bound: relaxed_j, price: iterate.duals[cell.airtime_row()] };
            CellScan {
                index,
                pieces: vec![piece],
                relaxed_j,
                max_j: relaxed_j + cutoff - iterate.dual_bound(),
                best: piece,
            }
        });
        let mut scan =
            Self { cells: cells.collect(), relaxed_j: iterate.dual_bound(), min_cost_j: component.min_cost_j, cutoff };
        let tolerance_j = scan.tolerance_j();
        for (cell, seconds) in scan.cells.iter_mut().zip(airtime_s) {
            let frame = Interval::at(seconds.max(cell.best.frame.min).min(cell.best.frame.max));
            cell.best = cell.part(solver, cell.best, frame, tolerance_j);
        }
        for _ in 0..TUNING.max_scan_rounds {
            let (tolerance_j, mut is_open) = (scan.tolerance_j(), false);
            for cell in &mut scan.cells {
                if cell.best.bound - cell.bound() > tolerance_j && !solver.should_stop() {
                    cell.refine(solver, tolerance_j);
                    is_open = true;
                }
            }
            if !is_open || scan.bound() >= cutoff {
                break;
            }
        }
        scan
    }

    /// How exactly each cell's bound is wanted.
    fn tolerance_j(&self) -> f64 {
        let distance = (self.cutoff - self.bound()).min(TUNING.max_distance * self.bound().max(self.min_cost_j));
        TUNING.scan_gap * distance / self.cells.len() as f64
    }

    /// No allocation in the domain costs less.
    pub fn bound(&self) -> f64 {
        self.relaxed_j + self.gain_j()
    }

    /// What the scan adds to the relaxation's bound.
    pub fn gain_j(&self) -> f64 {
        (0..self.cells.len()).map(|cell| self.cell_gain_j(cell)).sum::<f64>() * (1.0 - BOUND_ROUNDING)
    }

    pub fn cell_gain_j(&self, cell: usize) -> f64 {
        self.cells[cell].bound() - self.cells[cell].relaxed_j
    }

    pub fn best_frames_s(&self) -> Vec<f64> {
        self.cells.iter().map(|cell| cell.best.frame.min).collect()
    }

    /// Bound tightening: takes off both ends of each range what would raise the bound to the cutoff, which it must be
    /// below. Returns the ranges, and the least bound of what was taken off.
    pub fn narrow(mut self, solver: &mut DualSolver) -> (Vec<Interval>, f64) {
        let (bound, tolerance_j, mut pruned) = (self.bound(), self.tolerance_j(), f64::INFINITY);
        for cell in &mut self.cells {
            let others_j = bound - cell.bound();
            for is_last in [false, true] {
                let mut bisections = 0;
                loop {
                    let end = if is_last { cell.pieces.len() - 1 } else { 0 };
                    let own_j = others_j + cell.pieces[end].bound;
                    if own_j >= self.cutoff && cell.pieces.len() > 1 {
                        pruned = pruned.min(own_j);
                        cell.pieces.remove(end);
                    } else if bisections < TUNING.narrowing_bisections && !solver.should_stop() {
                        cell.bisect(solver, end, tolerance_j);
                        bisections += 1;
                    } else {
                        break;
                    }
                }
            }
        }
        let hull = |pieces: &[Piece]| Interval { min: pieces[0].frame.min, max: pieces[pieces.len() - 1].frame.max };
        (self.cells.iter().map(|cell| hull(&cell.pieces)).collect(), pruned)
    }
}
