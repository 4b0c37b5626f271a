//! A connected component: users who share no resource with any others, with their options and their rows.
//!
//! Its multipliers, `duals`, come in this order:
//!
//! - one for each resource: the *price* of all of it, in joules, or for airtime of one second;
//! - two for each cardinality constraint, for its upper and its lower bound. With the resources, these are the *rows*;
//! - under TDMA, each cell's `psi`, on the upper end of its frame's range, and then each user's `theta` and `phi`.

use crate::cost::{Interval, Radio, TermKind, Upload};
use coopmec_model::resource::Resource;
use coopmec_numerics::adjacency::{Adjacency, NONE};
use std::collections::BTreeMap;
use std::ops::Range;

/// For each user of the model, the station and the path on which it sends, if it does.
pub type Routes = [Option<(usize, usize)>];

/// The users that a component has in one cell.
#[derive(Clone)]
pub struct Cell {
    pub index: u32,
    pub users: Range<usize>,
    /// The rows in which their options have terms, by *position*. A shared radio comes first.
    pub rows: Vec<u32>,
    /// TDMA: some optimum has no longer frame.
    pub max_frame_s: f64,
}

impl Cell {
    pub fn airtime_row(&self) -> usize {
        self.rows[0] as usize
    }
}

/// A user who may offload.
#[derive(Clone)]
pub struct Task {
    /// Among the model's users.
    pub index: usize,
    pub delay_weight: f64,
    /// `weight * idle_power_w`: what a second costs besides, once the upload is over.
    pub idle_weight: f64,
    pub deadline_s: f64,
    /// What it would cost with the network to itself.
    pub min_cost_j: f64,
    /// Whether its option that sends nothing, if it has one, is to drop the task.
    pub may_drop: bool,
    /// Those that send come first.
    pub options: Range<usize>,
}

impl Task {
    /// The cost of a second between the end of the upload and that of the task.
    pub fn waiting_weight(&self) -> f64 {
        self.delay_weight + self.idle_weight
    }
}

/// One user's radio towards one base station.
#[derive(Clone, Copy)]
pub struct Channel {
    pub cell: usize,
    pub bandwidth_hz: f64,
    pub radio: Radio,
    /// The best upload on the whole band, if that is free and no deadline binds.
    pub unconstrained: Upload,
    /// That of the band or the airtime, unless the band is the user's own.
    pub row: Option<usize>,
}

/// The stages of a task that is sent on one channel and one path. Arrays are over [`crate::cost::STAGES`].
#[derive(Clone, Copy)]
pub struct Route {
    pub channel: usize,
    /// Among the paths of the channel's cell.
    pub path_index: usize,
    /// The deadline, less the latency.
    pub window_s: f64,
    /// The time at the most that one task may get of the stage, and the time with all of its resources too.
    pub min_s: [f64; 2],
    pub alone_s: [f64; 2],
    /// For a quadratic component: the cost apart from a shared server, and `sqrt(waiting weight * time alone there)`.
    pub unshared_j: f64,
    pub sqrt_server_cost: f64,
    pub initial_time_weight: f64,
}

#[derive(Clone, Copy)]
pub enum OptionKind {
    Offload(Route),
    /// On its phone, or dropped. Neither uses a resource, so a user has only the cheaper.
    Unsent,
}

/// One place where a task may run: a binary variable. Each user takes exactly one.
#[derive(Clone)]
pub struct TaskOption {
    pub user: usize,
    pub kind: OptionKind,
    /// The part of the cost that no multiplier changes.
    pub fixed_j: f64,
    /// In this order: the server unless it is infinite, the links, the radio, `theta`, `phi`, and the cardinality rows.
    pub terms: Range<usize>,
}

impl TaskOption {
    /// An option without a route uses no resource, and costs `fixed_j`.
    pub fn route(&self) -> Option<&Route> {
        if let OptionKind::Offload(route) = &self.kind { Some(route) } else { None }
    }

    pub fn sends(&self) -> bool {
        self.route().is_some()
    }
}

/// A multiplier on which an option's cost depends: a nonzero of its column.
#[derive(Clone, Copy)]
pub struct Term {
    pub kind: TermKind,
    pub dual: usize,
    /// In its cell's matrix.
    pub position: u32,
    /// The seconds that the stage takes with all of the resource; in a cardinality row, 1 or -1.
    pub coefficient: f64,
}

#[derive(Clone, Default)]
pub struct Component {
    /// Under TDMA.
    pub has_frames: bool,
    pub resources: Vec<Resource>,
    /// By resource: the share that users outside the component take. Empty unless this is part of a larger one.
    pub reserved: Vec<f64>,
    /// The range of each cardinality constraint at the root.
    pub counts: Vec<Interval>,
    /// What the first of those count: the problem's own `max_tasks` and `max_senders`. The search adds the others.
    pub limits: Vec<Resource>,
    pub cells: Vec<Cell>,
    pub users: Vec<Task>,
    pub channels: Vec<Channel>,
    pub options: Vec<TaskOption>,
    pub terms: Vec<Term>,
    /// The sum of the users' own.
    pub min_cost_j: f64,
    /// Users share only servers, and have no deadlines. The cost is then quadratic in the binary variables.
    pub is_quadratic: bool,
}

impl Component {
    pub fn rows(&self) -> usize {
        self.resources.len() + 2 * self.counts.len()
    }

    pub fn duals(&self) -> usize {
        if self.has_frames { self.theta(self.users.len()) } else { self.rows() }
    }

    /// The share of a resource that its users have.
    #[inline(always)]
    pub fn capacity(&self, row: usize) -> f64 {
        self.reserved.get(row).map_or(1.0, |reserved| 1.0 - reserved)
    }

    pub fn cell_of(&self, user: usize) -> usize {
        self.cells.partition_point(|cell| cell.users.end <= user)
    }

    pub fn psi(&self, cell: usize) -> usize {
        self.rows() + cell
    }

    pub fn theta(&self, user: usize) -> usize {
        self.psi(self.cells.len()) + 2 * user
    }

    pub fn phi(&self, user: usize) -> usize {
        self.theta(user) + 1
    }

    /// The `theta` and `phi` of a cell's users, which tie their copies of the frame to the cell's.
    pub fn frame_copies(&self, cell: &Cell) -> Range<usize> {
        self.theta(cell.users.start)..self.theta(cell.users.end)
    }

    /// The cells with their indices under TDMA, and otherwise none.
    pub fn frames(&self) -> impl DoubleEndedIterator<Item = (usize, &Cell)> {
        self.cells[..if self.has_frames { self.cells.len() } else { 0 }].iter().enumerate()
    }

    /// Only `phi` has an upper bound: its user's waiting weight.
    pub fn max_dual(&self, dual: usize) -> f64 {
        match dual.checked_sub(self.theta(0)) {
            Some(offset) if offset % 2 == 1 => self.users[offset / 2].waiting_weight(),
            _ => f64::INFINITY,
        }
    }

    pub fn terms_of(&self, option: usize) -> &[Term] {
        &self.terms[self.options[option].terms.clone()]
    }

    pub fn server_row(&self, option: usize) -> Option<usize> {
        self.terms_of(option).first().filter(|term| term.kind == TermKind::Server).map(|term| term.dual)
    }

    /// An option's terms in the rows of resources.
    pub fn resource_terms(&self, option: usize) -> impl Iterator<Item = &Term> + Clone {
        self.terms_of(option).iter().take_while(|term| term.dual < self.resources.len())
    }

    /// The row of a cardinality constraint's upper bound.
    pub fn count_row(&self, count: usize) -> usize {
        self.resources.len() + 2 * count
    }

    /// The cardinality constraints in which an option counts.
    pub fn counts_of(&self, option: usize) -> impl Iterator<Item = usize> + Clone {
        let terms =
            self.terms_of(option).iter().filter(|own| own.kind == TermKind::Cardinality && own.coefficient > 0.0);
        terms.map(|term| (term.dual - self.resources.len()) / 2)
    }

    /// The model's resources, each with its row.
    pub fn model_rows(&self) -> impl Iterator<Item = (Resource, usize)> + Clone {
        let limits = self.limits.iter().enumerate().map(|(count, &limit)| (limit, self.count_row(count)));
        self.resources.iter().copied().zip(0..).chain(limits)
    }

    /// Each user's option on its route, if it has that, or else its last, which sends nothing if that may be.
    pub fn assignment(&self, routes: Option<&Routes>) -> Vec<usize> {
        let route =
            |option: usize| self.options[option].route().map(|own| (self.channels[own.channel].cell, own.path_index));
        let options = self.users.iter().map(|user| {
            let same = routes.and_then(|routes| user.options.clone().find(|&own| route(own) == routes[user.index]));
            same.unwrap_or(user.options.end - 1)
        });
        options.collect()
    }

    /// Whether an assignment keeps the problem's limits on counts.
    pub fn keeps_limits(&self, options: &[usize]) -> bool {
        let mut left: Vec<f64> = self.counts[..self.limits.len()].iter().map(|range| range.max).collect();
        for &option in options.iter().filter(|_| !self.limits.is_empty()) {
            self.counts_of(option).take_while(|&count| count < self.limits.len()).for_each(|count| left[count] -= 1.0);
        }
        left.iter().all(|&left| left >= 0.0)
    }

    /// Adds constraints that keep the number of options taken from a set within a range.
    pub fn add_cardinality(&mut self, constraints: &[(Vec<usize>, Interval)]) {
        let rows = constraints.iter().zip((self.rows() as u32..).step_by(2));
        let pairs = rows.flat_map(|((options, _), row)| options.iter().map(move |&option| (option as u32, row)));
        let (rows, old_terms) = (Adjacency::of_pairs(pairs, self.options.len()), std::mem::take(&mut self.terms));
        for (index, option) in self.options.iter_mut().enumerate() {
            let first = self.terms.len();
            self.terms.extend(&old_terms[option.terms.clone()]);
            for (row, coefficient) in rows.of(index).iter().flat_map(|&row| [(row, 1.0), (row + 1, -1.0)]) {
                self.terms.push(Term { kind: TermKind::Cardinality, dual: row as usize, position: NONE, coefficient });
            }
            option.terms = first..self.terms.len();
        }
        self.counts.extend(constraints.iter().map(|&(_, range)| range));
        self.index_terms();
    }

    /// After rows were added: completes each cell's rows, and sets the terms' positions and frame multipliers.
    pub fn index_terms(&mut self) {
        let (mut positions, first_theta) = (vec![NONE; self.rows()], self.theta(0));
        let frame_copy =
            |term: &Term| [TermKind::FrameDeadline, TermKind::FrameDelay].iter().position(|&own| own == term.kind);
        for cell in &mut self.cells {
            let options =
                &self.options[self.users[cell.users.start].options.start..self.users[cell.users.end - 1].options.end];
            cell.rows.iter().zip(0..).for_each(|(&row, position)| positions[row as usize] = position);
            let terms = &mut self.terms[options[0].terms.start..options[options.len() - 1].terms.end];
            for term in terms.iter_mut().filter(|term| frame_copy(term).is_none()) {
                if positions[term.dual] == NONE {
                    positions[term.dual] = cell.rows.len() as u32;
                    cell.rows.push(term.dual as u32);
                }
                term.position = positions[term.dual];
            }
            cell.rows.iter().for_each(|&row| positions[row as usize] = NONE);
            for option in options.iter().filter(|_| self.has_frames) {
                for term in &mut self.terms[option.terms.clone()] {
                    let Some(copy) = frame_copy(term) else { continue };
                    (term.dual, term.position) =
                        (first_theta + 2 * option.user + copy, (cell.rows.len() + 1 + copy) as u32);
                }
            }
        }
    }

    /// The part that has only these `options`, which are in order, and the problem's own rows. Each of its users must
    /// keep one that sends. `used` is what the other users take of a row. Also returns each of its rows' old index.
    pub fn restricted(&self, options: &[usize], used: impl Fn(usize) -> f64) -> (Self, Vec<usize>) {
        let mut rows: Vec<_> = options.iter().flat_map(|&own| self.resource_terms(own).map(|term| term.dual)).collect();
        rows.sort_unstable();
        rows.dedup();
        let new_row = |row: usize| rows.partition_point(|&own| own < row);
        let mut part = Self {
            has_frames: self.has_frames,
            is_quadratic: self.is_quadratic,
            resources: rows.iter().map(|&row| self.resources[row]).collect(),
            reserved: rows.iter().map(|&row| used(row)).collect(),
            ..Self::default()
        };
        let mut limits = BTreeMap::<usize, Vec<usize>>::new();
        for own in options.chunk_by(|&first, &second| self.options[first].user == self.options[second].user) {
            let (user, first) = (self.options[own[0]].user, part.options.len());
            let mut last_channel = usize::MAX;
            for &option in own {
                let (mut kind, first_term) = (self.options[option].kind, part.terms.len());
                if let OptionKind::Offload(route) = &mut kind {
                    if std::mem::replace(&mut last_channel, route.channel) != route.channel {
                        let channel = self.channels[route.channel];
                        part.channels.push(Channel { row: channel.row.map(new_row), ..channel });
                    }
                    route.channel = part.channels.len() - 1;
                }
                let terms = self.terms_of(option).iter().filter(|term| term.kind != TermKind::Cardinality);
                part.terms.extend(terms.map(|&term| Term { dual: new_row(term.dual), ..term }));
                for count in self.counts_of(option).take_while(|&count| count < self.limits.len()) {
                    limits.entry(count).or_default().push(part.options.len());
                }
                let (user, terms) = (part.users.len(), first_term..part.terms.len());
                part.options.push(TaskOption { user, kind, terms, ..self.options[option] });
            }
            let (cell, index) = (&self.cells[self.cell_of(user)], part.users.len());
            match part.cells.last_mut().filter(|last| last.index == cell.index) {
                Some(last) => last.users.end += 1,
                None => {
                    let rows = Vec::from_iter(self.has_frames.then(|| new_row(cell.airtime_row()) as u32));
                    part.cells.push(Cell { users: index..index + 1, rows, ..*cell });
                }
            }
            part.min_cost_j += self.users[user].min_cost_j;
            part.users.push(Task { options: first..part.options.len(), ..self.users[user] });
        }
        part.limits = limits.keys().map(|&count| self.limits[count]).collect();
        let range = |count: usize| Interval { min: 0.0, max: self.counts[count].max - used(self.count_row(count)) };
        part.add_cardinality(&Vec::from_iter(limits.into_iter().map(|(count, options)| (options, range(count)))));
        (part, rows)
    }

    /// The same with one more option for each user who must send: to drop its task, for `cost_j`.
    pub fn with_drops(&self, cost_j: f64) -> Self {
        let mut component = Self { options: Vec::new(), terms: Vec::new(), ..self.clone() };
        for (index, user) in component.users.iter_mut().enumerate() {
            let (first, last) = (component.options.len(), user.options.end - 1);
            let mut push = |option: &TaskOption, terms: &mut dyn Iterator<Item = &Term>| {
                let first = component.terms.len();
                component.terms.extend(terms);
                component.options.push(TaskOption { terms: first..component.terms.len(), ..*option });
            };
            user.options.clone().for_each(|option| push(&self.options[option], &mut self.terms_of(option).iter()));
            if self.options[last].sends() {
                let dropped = TaskOption { user: index, kind: OptionKind::Unsent, fixed_j: cost_j, terms: 0..0 };
                push(&dropped, &mut self.terms_of(last).iter().filter(|term| term.dual >= self.rows()));
                user.may_drop = true;
            }
            user.options = first..component.options.len();
        }
        component
    }

    /// The feasibility problem: the same constraints, with energy, delay and fees free.
    pub fn without_costs(&self) -> Self {
        // The closed form of a quadratic component has its costs built in.
        let mut component = Self { is_quadratic: false, ..self.clone() };
        component.users.iter_mut().for_each(|user| (user.delay_weight, user.idle_weight) = (0.0, 0.0));
        component.channels.iter_mut().for_each(|channel| channel.radio = channel.radio.without_costs());
        for option in &mut component.options {
            option.fixed_j = 0.0;
            if let OptionKind::Offload(route) = &mut option.kind {
                // Without a weight on delay, only a finite deadline keeps the times finite.
                route.window_s = route.window_s.min(1e60);
            }
        }
        component
    }
}
