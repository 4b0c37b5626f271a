//! A node's domain: the options and the ranges that it leaves open, and the multipliers that are its unknowns.

use crate::component::Component;
use crate::cost::{Interval, TermKind};
use crate::tuning::TUNING;

/// The ranges that branching narrows.
#[derive(Clone, Default)]
pub struct Bounds {
    /// By cell, under TDMA, in seconds.
    pub frames: Vec<Interval>,
    /// By cardinality constraint.
    pub counts: Vec<Interval>,
}

impl Bounds {
    pub fn root(component: &Component) -> Self {
        let frames = component.frames().map(|(_, cell)| Interval { min: 0.0, max: cell.max_frame_s }).collect();
        Self { frames, counts: component.counts.clone() }
    }
}

/// The fixed users of a quadratic component, summed. Each costs `constant + 2 b sqrt(price)` on its server, with
/// `b = sqrt(waiting weight * work)`, so together they are one number for each row.
#[derive(Default)]
pub struct Aggregate {
    pub constant_j: f64,
    /// By row: the sum of `b` on a server, or of the coefficients in a cardinality row. Empty without such users.
    pub loads: Vec<f64>,
}

impl Aggregate {
    fn add(&mut self, component: &Component, option: usize) {
        self.loads.resize(component.rows(), 0.0);
        let own = &component.options[option];
        let (constant_j, root) =
            own.route().map_or((own.fixed_j, 0.0), |route| (route.unshared_j, route.sqrt_server_cost));
        self.constant_j += constant_j;
        for term in component.terms_of(option) {
            self.loads[term.dual] += if term.kind == TermKind::Cardinality { term.coefficient } else { root };
        }
    }

    /// By row, in relative changes as for an option.
    pub fn gradient(&self, component: &Component, duals: &[f64]) -> impl Iterator<Item = f64> {
        let factor = |row: usize| if row < component.resources.len() { duals[row].sqrt() } else { duals[row] };
        self.loads.iter().enumerate().map(move |(row, load)| load * factor(row))
    }

    /// On a server, the users' delay costs as much again as they pay.
    pub fn value(&self, component: &Component, duals: &[f64]) -> f64 {
        if !component.is_quadratic {
            // It is the copy without costs. Users without a deadline then pay only in the cardinality rows.
            return self.gradient(component, duals).skip(component.resources.len()).sum();
        }
        let value = |(row, payment)| if row < component.resources.len() { 2.0 * payment } else { payment };
        self.constant_j + self.gradient(component, duals).enumerate().map(value).sum::<f64>()
    }
}

/// A user with one option left is *fixed*, and any other is *free*.
#[derive(Default)]
pub struct Domain {
    /// In order, without those of the users in the aggregate.
    pub options: Vec<usize>,
    starts: Vec<usize>,
    pub aggregate: Aggregate,
    /// By user: its first open option, even if it is in the aggregate.
    pub first_options: Vec<usize>,
    /// The number of options beyond each user's first.
    alternatives: usize,
    /// With every user fixed the bound is exact without them, and they are lifted.
    pub bounds: Bounds,
    /// The multipliers that the Newton step varies, in order. The others are constant or derived.
    pub unknowns: Vec<usize>,
    pub is_unknown: Vec<bool>,
}

impl Domain {
    /// Empty. Growing its lists would be a large part of a small solve.
    pub fn new(component: &Component) -> Self {
        let (options, unknowns) = (Vec::with_capacity(component.options.len()), Vec::with_capacity(component.duals()));
        let [starts, first_options] = std::array::from_fn(|_| Vec::with_capacity(component.users.len() + 1));
        Self { options, starts, first_options, unknowns, ..Self::default() }
    }

    /// `options` are in order, with at least one for each user.
    pub fn set(&mut self, component: &Component, options: impl IntoIterator<Item = usize>, bounds: &Bounds) {
        self.options.clear();
        options.into_iter().for_each(|option| self.options.push(option));
        self.alternatives = self.options.len() - component.users.len();
        self.group_by_user(component);
        self.bounds.frames.clear();
        self.bounds.counts.clear();
        if self.is_fixed() {
            let unbounded = Interval { min: f64::NEG_INFINITY, max: f64::INFINITY };
            self.bounds.frames.extend(component.frames().map(|_| unbounded));
        } else {
            self.bounds.frames.extend(&bounds.frames);
            self.bounds.counts.extend(&bounds.counts);
        }
        self.find_unknowns(component);
    }

    #[inline(always)]
    pub fn of(&self, user: usize) -> &[usize] {
        &self.options[self.starts[user]..self.starts[user + 1]]
    }

    /// Each user's options.
    pub fn users(&self) -> impl Iterator<Item = &[usize]> {
        self.starts.windows(2).map(|ends| &self.options[ends[0]..ends[1]])
    }

    /// The user's option that sends nothing, if that is open.
    pub fn unsent(&self, component: &Component, user: usize) -> Option<usize> {
        self.of(user).last().copied().filter(|&option| !component.options[option].sends())
    }

    /// The right side of a row, which is 0 for a cardinality row without a bound.
    #[inline(always)]
    pub fn capacity(&self, component: &Component, row: usize) -> f64 {
        let Some(offset) = row.checked_sub(component.resources.len()) else { return component.capacity(row) };
        match self.bounds.counts.get(offset / 2) {
            Some(count) if offset % 2 == 0 && count.max.is_finite() => count.max + TUNING.cardinality_slack,
            Some(count) if offset % 2 == 1 && count.min > 0.0 => TUNING.cardinality_slack - count.min,
            _ => 0.0,
        }
    }

    /// With every user fixed the problem is convex, and has no duality gap.
    pub fn is_fixed(&self) -> bool {
        self.alternatives == 0
    }

    /// The complementary pairs: the total complementarity is the barrier parameter times this.
    pub fn pairs(&self) -> f64 {
        (self.unknowns.len() + self.alternatives).max(1) as f64
    }

    fn group_by_user(&mut self, component: &Component) {
        self.starts.clear();
        self.starts.push(0);
        self.first_options.clear();
        self.aggregate.loads.clear();
        self.aggregate.constant_j = 0.0;
        let (aggregates, mut next, mut kept) = (component.is_quadratic && !self.is_fixed(), 0, 0);
        for user in &component.users {
            let count = self.options[next..].iter().take_while(|&&option| option < user.options.end).count();
            self.first_options.push(self.options[next]);
            if aggregates && count == 1 {
                self.aggregate.add(component, self.options[next]);
            } else {
                (0..count).for_each(|offset| self.options[kept + offset] = self.options[next + offset]);
                kept += count;
            }
            next += count;
            self.starts.push(kept);
        }
        self.options.truncate(kept);
    }

    fn find_unknowns(&mut self, component: &Component) {
        let is_fixed = self.is_fixed();
        self.is_unknown.clear();
        self.is_unknown.extend(self.aggregate.loads.iter().map(|&load| load != 0.0));
        self.is_unknown.resize(component.duals(), false);
        for &option in &self.options {
            let sends = component.options[option].sends();
            for term in component.terms_of(option).iter().filter(|term| sends || term.kind == TermKind::Cardinality) {
                self.is_unknown[term.dual] = !(is_fixed && term.kind == TermKind::FrameDelay);
            }
        }
        // The price of airtime is the sum of the frame's multipliers.
        for (index, cell) in component.frames() {
            let has_senders = std::mem::take(&mut self.is_unknown[cell.airtime_row()]);
            self.is_unknown[component.psi(index)] = has_senders && !is_fixed;
        }
        for row in component.resources.len()..component.rows() {
            self.is_unknown[row] &= self.capacity(component, row) != 0.0;
        }
        self.unknowns.clear();
        self.unknowns.extend((0..component.duals()).filter(|&dual| self.is_unknown[dual]));
    }
}
