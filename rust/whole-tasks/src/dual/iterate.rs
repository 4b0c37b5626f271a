//! The multipliers, every open option's cost at them, and the value of the dual function.

use super::domain::Domain;
use crate::component::{Channel, Component, Route, TaskOption, Term};
use crate::cost::{Interval, MIN_TIME_WEIGHT, OptionCost, Stage, Subproblem, TermKind, Upload};
use crate::tuning::TUNING;
use coopmec_model::tolerances::BOUND_ROUNDING;

pub struct Iterate {
    /// The multipliers, in the order of [`Component`].
    pub duals: Vec<f64>,
    /// By option.
    pub costs: Vec<OptionCost>,
    /// By term: its multiplier's part in the gradient of its kind, since a path's links share one stage.
    pub weights: Vec<f64>,
    /// By user: the cost of its cheapest option.
    pub min_costs: Vec<f64>,
    /// The dual function: the cheapest options, less multipliers times capacities.
    pub value: f64,
    /// The sum of the absolute values of its terms.
    pub magnitude: f64,
    /// What `value` loses by the slack in the cardinality rows.
    slack_j: f64,
    /// The work units of the last evaluation.
    pub work: u64,
    /// How exactly that met binding deadlines.
    tolerance: f64,
}

impl Iterate {
    pub fn new(component: &Component) -> Self {
        let initial = |option: &TaskOption| OptionCost {
            value: option.fixed_j,
            time_weight: option.route().map_or(0.0, |route| route.initial_time_weight),
            upload: option.route().map_or(Upload::default(), |route| component.channels[route.channel].unconstrained),
            ..OptionCost::default()
        };
        Self {
            duals: vec![0.0; component.duals()],
            costs: component.options.iter().map(initial).collect(),
            weights: vec![1.0; component.terms.len()],
            min_costs: vec![0.0; component.users.len()],
            value: 0.0,
            magnitude: 0.0,
            slack_j: 0.0,
            work: 0,
            tolerance: 0.0,
        }
    }

    /// No allocation within the domain costs less. Never NaN.
    pub fn dual_bound(&self) -> f64 {
        let allowance = if self.value == f64::INFINITY { 0.0 } else { BOUND_ROUNDING * self.magnitude };
        (self.value + self.slack_j - allowance).max(f64::NEG_INFINITY)
    }

    /// What an option costs beyond its user's cheapest.
    pub fn reduced_cost(&self, component: &Component, option: usize) -> f64 {
        self.costs[option].value - self.min_costs[component.options[option].user]
    }

    /// Each term of an option, with the derivative of the option's cost in the logarithm of that multiplier.
    #[inline(always)]
    pub fn gradient<'a>(&'a self, component: &'a Component, option: usize) -> impl Iterator<Item = (&'a Term, f64)> {
        let (terms, cost) = (component.options[option].terms.clone(), &self.costs[option]);
        let weighted = component.terms[terms.clone()].iter().zip(&self.weights[terms]);
        weighted.map(|(term, weight)| (term, weight * cost.gradient[term.kind as usize]))
    }

    /// Solves every open option's subproblem. The bound holds at any `tolerance`, and loses about its square.
    pub fn evaluate(&mut self, component: &Component, domain: &Domain, tolerance: f64) {
        (self.work, self.tolerance) = (0, tolerance);
        // At this price of airtime the true frame cancels out of the Lagrangian.
        for (index, cell) in component.frames() {
            let copies: f64 = self.duals[component.frame_copies(cell)].iter().sum();
            self.duals[cell.airtime_row()] = self.duals[component.psi(index)] + copies;
        }
        let aggregate = domain.aggregate.value(component, &self.duals);
        let (mut cheapest, mut magnitude) = (aggregate, aggregate.abs());
        for (index, cell) in component.cells.iter().enumerate() {
            for user in cell.users.clone().filter(|&user| !domain.of(user).is_empty()) {
                let options = domain.of(user);
                match domain.bounds.frames.get(index) {
                    Some(&frame) => self.solve_with_slots(component, user, options, cell.airtime_row(), frame),
                    None if component.is_quadratic && options.len() > 1 => {
                        self.solve_quadratic(component, user, options)
                    }
                    None => self.solve_with_bands(component, options),
                }
                if !component.counts.is_empty() {
                    options.iter().for_each(|&option| self.add_cardinality_terms(component, option));
                }
                let min = options.iter().map(|&option| self.costs[option].value).fold(f64::NAN, f64::min);
                (self.min_costs[user], cheapest, magnitude) = (min, cheapest + min, magnitude + min.abs());
            }
        }
        let (mut constant, mut constant_magnitude) = (0.0, 0.0);
        for &dual in domain.unknowns.iter().take_while(|&&dual| dual < component.theta(0)) {
            let capacity = match dual.checked_sub(component.rows()) {
                Some(cell) => domain.bounds.frames[cell].max,
                None => domain.capacity(component, dual),
            };
            constant += self.duals[dual] * capacity;
            constant_magnitude += self.duals[dual] * capacity.abs();
        }
        (self.value, self.magnitude) = (cheapest - constant, magnitude + constant_magnitude);
        self.slack_j =
            TUNING.cardinality_slack * self.duals[component.resources.len()..component.rows()].iter().sum::<f64>();
    }

    #[inline(always)]
    fn solve_with_bands(&mut self, component: &Component, options: &[usize]) {
        // The options on one channel have the same upload unless their deadline binds.
        let (capped, mut known_channel, mut slack) = (options.len() > 1, usize::MAX, Upload::default());
        for &option in options {
            let own = &component.options[option];
            let Some(route) = own.route() else { continue };
            let Channel { radio, unconstrained, row, .. } = &component.channels[route.channel];
            let price = row.filter(|_| !radio.is_instant()).map_or(0.0, |row| self.duals[row]);
            let upload = |time_weight, near: &Upload| radio.on_slice(time_weight, price, capped, near.efficiency);
            let (subproblem, cost) = (self.subproblem(component, own, route, capped), &mut self.costs[option]);
            if subproblem.may_end_early() && std::mem::replace(&mut known_channel, route.channel) != route.channel {
                let time_weight = subproblem.delay_weight.max(MIN_TIME_WEIGHT);
                slack = if price != 0.0 { upload(time_weight, &cost.upload) } else { *unconstrained };
            }
            cost.solve_with_band(&subproblem, (radio, price), &slack, upload);
            self.work += TUNING.band_work[usize::from(cost.binding_weight.is_some())];
        }
    }

    #[inline(always)]
    fn solve_quadratic(&mut self, component: &Component, user: usize, options: &[usize]) {
        let weight = component.users[user].waiting_weight();
        for &option in options {
            let own = &component.options[option];
            let Some(route) = own.route() else { continue };
            let price =
                if route.sqrt_server_cost > 0.0 { self.duals[component.terms[own.terms.start].dual] } else { 0.0 };
            self.costs[option].solve_quadratic(route.unshared_j, route.sqrt_server_cost, price, weight);
            self.work += TUNING.quadratic_work;
        }
    }

    fn solve_with_slots(&mut self, component: &Component, user: usize, options: &[usize], row: usize, frame: Interval) {
        let (price, multipliers) = (self.duals[row], [0, 1].map(|copy| self.duals[component.theta(user) + copy]));
        let (task, capped, mut slot) = (&component.users[user], options.len() > 1, None);
        // A phone does not idle during its own slot. If that makes a second of it a gain, only the frame limits it.
        let net_price = price - task.idle_weight;
        let max_s = if capped || task.idle_weight > 0.0 { frame.max } else { f64::INFINITY };
        for &option in options {
            let own = &component.options[option];
            let Some(route) = own.route() else {
                self.costs[option].solve_without_slot(own.fixed_j, frame, multipliers);
                continue;
            };
            let (subproblem, cost) =
                (self.subproblem(component, own, route, capped).after_frame(), &mut self.costs[option]);
            let (radio, near) = (&component.channels[route.channel].radio, cost.upload.efficiency);
            let slot = slot.get_or_insert_with(|| radio.on_full_band(net_price.max(MIN_TIME_WEIGHT), max_s, near));
            cost.solve_with_slot(&subproblem, (radio, price, net_price), slot, frame, multipliers);
            self.work += TUNING.tdma_work;
        }
    }

    /// Under TDMA: an option's cost after a frame of this length, without its slot, and the slope of a tangent below
    /// that cost as a function of the frame. It overwrites the option's solution.
    pub fn solve_after_frame(&mut self, component: &Component, option: usize, frame_s: f64) -> (f64, f64) {
        let (own, frame) = (&component.options[option], Interval::at(frame_s));
        if let Some(route) = own.route() {
            let subproblem = self.subproblem(component, own, route, true).after_frame();
            let (radio, cost) = (&component.channels[route.channel].radio, &mut self.costs[option]);
            cost.solve_with_slot(
                &subproblem,
                (radio, 0.0, 0.0),
                &Upload { efficiency: cost.upload.efficiency, ..Upload::default() },
                frame,
                [0.0; 2],
            );
        } else {
            self.costs[option].solve_without_slot(own.fixed_j, frame, [0.0; 2]);
        }
        self.add_cardinality_terms(component, option);
        (self.costs[option].value, self.costs[option].time_weight)
    }

    fn add_cardinality_terms(&mut self, component: &Component, option: usize) {
        if !component.options[option].sends() && !component.has_frames {
            self.costs[option].value = component.options[option].fixed_j;
        }
        self.costs[option].gradient[TermKind::Cardinality as usize] = 1.0;
        let terms = component.options[option].terms.clone().rev().map(|index| (index, &component.terms[index]));
        for (index, term) in terms.take_while(|(_, term)| term.kind == TermKind::Cardinality) {
            self.weights[index] = self.duals[term.dual] * term.coefficient;
            self.costs[option].value += self.weights[index];
        }
    }

    /// A free user's option is `capped`: it takes at most all of each resource, however small its share. That
    /// tightens the relaxation. The rows hold a fixed user to it anyway, and its cost is smoother without the cap.
    #[inline(always)]
    fn subproblem(&mut self, component: &Component, own: &TaskOption, route: &Route, capped: bool) -> Subproblem {
        let (terms, mut sums, mut links) = (&component.terms[own.terms.clone()], [0.0; 2], 0);
        let priced_work = |term: &Term| self.duals[term.dual] * term.coefficient;
        for term in terms {
            match term.kind {
                TermKind::Links => (sums[0], links) = (sums[0] + priced_work(term), links + 1),
                TermKind::Server => sums[1] = priced_work(term),
                _ => break,
            }
        }
        if links > 1 && sums[0] > 0.0 {
            let links =
                self.weights[own.terms.clone()].iter_mut().zip(terms).filter(|own| own.1.kind == TermKind::Links);
            links.for_each(|(weight, term)| *weight = priced_work(term) / sums[0]);
        }
        let min_s = if capped { route.alone_s } else { route.min_s };
        Subproblem {
            stages: [Stage::new(min_s[0], sums[0]), Stage::new(min_s[1], sums[1])],
            window_s: route.window_s,
            delay_weight: component.users[own.user].delay_weight,
            idle_weight: component.users[own.user].idle_weight,
            fixed_j: own.fixed_j,
            tolerance: self.tolerance,
        }
    }
}
