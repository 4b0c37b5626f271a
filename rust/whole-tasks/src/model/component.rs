//! A part of the network that shares no resource with the rest: its users, choices and prices.
//!
//! A price is that of a whole resource, in joules. The shared resources come first, one for each
//! row of the Newton system. Under TDMA each cell's longest frame follows, and then each user's
//! room and wait. A cell's airtime is a row whose price is the sum of all those.

use crate::cost::{Radio, TermKind, Upload};
use coopmec_model::problem::Access;
use std::ops::Range;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Resource {
    /// A cell's band or airtime.
    Radio(u32),
    Link(u32),
    Server(u32),
    /// A limit on a number of tasks.
    Cardinality,
}

/// The users that a part has in one cell.
#[derive(Clone)]
pub struct Cell {
    pub index: u32,
    pub users: Range<usize>,
    /// The rows that they reach, by *slot*. A shared radio is in slot 0.
    pub rows: Vec<u32>,
    /// TDMA: some optimum has no longer frame.
    pub longest_s: f64,
}

/// A user's numbers.
#[derive(Clone, Copy)]
pub struct Task {
    pub index: u32,
    pub radio: Radio,
    /// On the whole band, with no deadline in sight.
    pub unconstrained: Upload,
    pub delay_weight: f64,
    pub deadline_s: f64,
}

#[derive(Clone)]
pub struct User {
    pub task: Task,
    pub options: Range<usize>,
}

/// One task on one path.
#[derive(Clone, Copy)]
pub struct Route {
    /// Among the paths of its cell.
    pub path_index: u32,
    pub server: u32,
    /// The deadline, less the latency.
    pub window_s: f64,
    pub latency_s: f64,
    /// The path's own rate, and the time at that rate.
    pub rate_bps: f64,
    pub rate_s: f64,
    /// With all of the links, and with all of the server.
    pub min_s: [f64; 2],
    /// For a plain part: the cost apart from the server, and `sqrt(delay_weight * its least time)`.
    pub unshared_j: f64,
    pub root: f64,
    /// A first guess of the price on the user's time.
    pub time_weight: f64,
}

/// A place where a task may run.
#[derive(Clone)]
pub struct TaskOption {
    pub user: u32,
    /// None on the phone.
    pub route: Option<Route>,
    /// The part of the cost that no price changes.
    pub fixed_j: f64,
    pub terms: Range<usize>,
}

/// A price that a choice pays.
#[derive(Clone, Copy)]
pub struct Term {
    pub price: u32,
    /// In its cell's block. After the rows come the frame, the room and the wait.
    pub slot: u32,
    pub stage: TermKind,
    /// How long the stage takes with all of this resource. For a tally, the sign of its price.
    pub work_s: f64,
}

#[derive(Clone)]
pub struct Component {
    pub access: Access,
    pub rows: Vec<Resource>,
    /// The rows before the first tally's.
    pub resources: usize,
    pub cells: Vec<Cell>,
    pub users: Vec<User>,
    pub options: Vec<TaskOption>,
    pub terms: Vec<Term>,
    /// What the users would cost if each were alone.
    pub least_j: f64,
    /// Whether users share only servers, and have no deadlines: the cost is then quadratic in the decisions.
    pub is_quadratic: bool,
}

impl Component {
    pub fn has_frames(&self) -> bool {
        self.access == Access::Tdma
    }

    pub fn tallies(&self) -> usize {
        (self.rows.len() - self.resources) / 2
    }

    pub fn prices(&self) -> usize {
        if self.has_frames() { self.room_price(self.users.len()) } else { self.rows.len() }
    }

    pub fn frame_price(&self, cell: usize) -> usize {
        self.rows.len() + cell
    }

    pub fn room_price(&self, user: usize) -> usize {
        self.frame_price(self.cells.len()) + 2 * user
    }

    pub fn wait_price(&self, user: usize) -> usize {
        self.room_price(user) + 1
    }

    /// The prices of a cell's users' room and wait.
    pub fn timing_prices(&self, cell: &Cell) -> Range<usize> {
        self.room_price(cell.users.start)..self.room_price(cell.users.end)
    }

    /// The most that a price may be: a user's wait is worth at most its `delay_weight`.
    pub fn ceiling(&self, price: usize) -> f64 {
        match price.checked_sub(self.room_price(0)) {
            Some(offset) if offset % 2 == 1 => self.users[offset / 2].task.delay_weight,
            _ => f64::INFINITY,
        }
    }

    pub fn terms_of(&self, option: u32) -> &[Term] {
        &self.terms[self.options[option as usize].terms.clone()]
    }

    /// The same limits, with nothing to pay but prices. A positive bound proves it infeasible.
    pub fn without_costs(&self) -> Self {
        /// Stands for no deadline, which only a weight on delay makes meaningful.
        const AGES_S: f64 = 1e60;
        let mut component = self.clone();
        for user in &mut component.users {
            user.task = Task { radio: user.task.radio.without_costs(), delay_weight: 0.0, ..user.task };
        }
        for option in &mut component.options {
            option.fixed_j = 0.0;
            option.route.iter_mut().for_each(|route| route.window_s = route.window_s.min(AGES_S));
        }
        component
    }
}
