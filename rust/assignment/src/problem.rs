//! The problem, the settings and the solution, as a caller sees them.

use crate::tuning::TUNING;

/// What a knapsack holds: 1, and room for the rounding of shares such as ten tenths.
pub const CAPACITY: f64 = 1.0 + 1e-11;

/// One option of a task.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Choice {
    pub task: usize,
    pub cost: f64,
    /// The knapsack that it uses, if any.
    pub knapsack: Option<usize>,
    /// Its share of that knapsack, from 0 up. An option with a share above 1 is never taken.
    pub share: f64,
    /// The different entries of [`Problem::limits`] that it counts in.
    pub limits: [Option<usize>; 2],
}

impl Choice {
    /// An option that uses nothing.
    pub fn free(task: usize, cost: f64) -> Self {
        Self { task, cost, knapsack: None, share: 0.0, limits: [None; 2] }
    }

    /// An option that uses a share of a knapsack, and counts in no limit.
    pub fn packed(task: usize, cost: f64, knapsack: usize, share: f64) -> Self {
        Self { task, cost, knapsack: Some(knapsack), share, limits: [None; 2] }
    }
}

/// Each task takes exactly one of its choices, for the least total cost. Costs must be finite, and indices in range.
#[derive(Clone, Debug, Default)]
pub struct Problem {
    pub tasks: usize,
    pub knapsacks: usize,
    /// For each cardinality constraint, the most choices that may be taken among those that count in it.
    pub limits: Vec<usize>,
    /// In any order.
    pub choices: Vec<Choice>,
}

impl Problem {
    /// The cost of giving each task the choice with that index: infinite unless that is feasible to 1e-10.
    pub fn cost_of(&self, assignment: &[usize]) -> f64 {
        let (mut loads, mut counts) = (vec![0.0; self.knapsacks], vec![0; self.limits.len()]);
        let mut cost = 0.0;
        for (task, &index) in assignment.iter().enumerate() {
            let Some(choice) = self.choices.get(index).filter(|choice| choice.task == task) else {
                return f64::INFINITY;
            };
            cost += choice.cost;
            choice.knapsack.iter().for_each(|&knapsack| loads[knapsack] += choice.share);
            choice.limits.iter().flatten().for_each(|&limit| counts[limit] += 1);
        }
        let is_feasible = assignment.len() == self.tasks
            && loads.iter().all(|&load| load <= 1.0 + 1e-10)
            && counts.iter().zip(&self.limits).all(|(count, most)| count <= most);
        if is_feasible { cost } else { f64::INFINITY }
    }
}

#[derive(Clone, Copy)]
pub struct Settings<'a> {
    /// The search ends when `cost - bound <= gap * |cost|`.
    pub gap: f64,
    /// A choice for each task. If that is feasible, the answer costs no more. If not, what fits of it is a start.
    pub warm_start: Option<&'a [usize]>,
    /// The search ends when the bound reaches this.
    pub cutoff: f64,
    /// Counted in operations, so that it gives one answer on every machine. A unit is about a nanosecond of one core.
    pub work_limit: u64,
    /// The roots of all independent parts count as one node.
    pub node_limit: Option<usize>,
    /// Polled by every thread, about every 100 microseconds.
    pub should_stop: &'a (dyn Fn() -> bool + Sync),
    /// Called on the calling thread, between the rounds of the search.
    pub on_progress: &'a dyn Fn(Progress),
}

impl Default for Settings<'_> {
    fn default() -> Self {
        Self {
            gap: 1e-6,
            warm_start: None,
            cutoff: f64::INFINITY,
            work_limit: TUNING.default_work,
            node_limit: None,
            should_stop: &|| false,
            on_progress: &|_| (),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Progress {
    /// Of the best assignment: infinite if there is none.
    pub cost: f64,
    /// No assignment costs less: infinite if the problem is infeasible.
    pub bound: f64,
    pub nodes: usize,
    pub work: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    /// The gap is closed.
    Optimal,
    /// It is proved that there is no assignment.
    Infeasible,
    /// It is proved that no assignment costs less than the cutoff.
    Cutoff,
    WorkLimit,
    NodeLimit,
    /// `should_stop` said so.
    Stopped,
    /// Nothing is left to search, but rounding errors leave the gap open.
    Stalled,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Solution {
    pub status: Status,
    /// For each task, its index in [`Problem::choices`].
    pub assignment: Option<Vec<usize>>,
    /// Infinite without an assignment.
    pub cost: f64,
    pub bound: f64,
    /// The linear relaxation's price of each knapsack and then of each limit. They are estimates in a connected part of
    /// over about 1,500 tasks and constraints, and 0 in one whose root was not solved.
    pub prices: Vec<f64>,
    pub nodes: usize,
    pub work: u64,
}
