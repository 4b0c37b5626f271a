//! A scenario as an assignment problem in which only the servers couple the tasks.

use crate::curves::{Server, Upload, piece_point, pieces, unsent_j};
use crate::limits::Limits;
use crate::path_bounds::path_bounds;
use crate::tuning::TUNING;
use coopmec_assignment::knapsack::Item;
use coopmec_model::model::ModelStorage;
use coopmec_model::problem::{Access, Column, Problem, Tasks};
use coopmec_model::resource::Resource;
use coopmec_model::user::{Placement, Uplink, User};
use coopmec_numerics::adjacency::Adjacency;
use coopmec_numerics::sort_key::descending;

#[derive(Clone, Copy, PartialEq)]
pub enum Purpose {
    /// It never costs more than the scenario.
    Bound,
    /// It guesses each user's part of the radio, and the time that a split task's upload takes.
    Estimate,
}

/// A whole task, or a piece of a split one.
pub struct Task {
    pub user: usize,
    /// Infinite if it must be sent.
    pub unsent_j: f64,
    /// The cost of its cheapest option, which may be to stay unsent.
    pub min_cost_j: f64,
    /// No option that was left out for lack of memory or time costs less.
    pub unlisted_j: f64,
}

#[derive(Clone, Copy)]
pub struct TaskOption {
    pub task: u32,
    pub site: u32,
    pub station: u32,
    pub share: f64,
    pub cost_j: f64,
}

#[derive(Default)]
pub struct Relaxation {
    pub tasks: Vec<Task>,
    /// By site, then by task, then by falling cost.
    pub options: Vec<TaskOption>,
    site_starts: Vec<u32>,
    /// The options of each task, by rising cost.
    pub by_task: Adjacency,
    pub max_tasks: Vec<f64>,
    /// The cost that no decision changes.
    pub offset_j: f64,
    /// What the surrogate charges for a task that must be sent and is not.
    pub penalty_j: f64,
    /// A task takes exactly one option, and no mixture of them.
    pub is_integer: bool,
    /// Nothing but the choice of a path was relaxed.
    pub is_exact: bool,
}

impl Relaxation {
    /// With options at these `sites`, as one of so many `scenarios`.
    pub fn new(problem: &Problem, sites: &[bool], scenarios: usize, purpose: Purpose, limits: &Limits) -> Self {
        let (mut storage, cells) = (ModelStorage::default(), problem.network.cells);
        let (model, column) = (storage.load(problem), |column: Column, site: usize| problem.columns[column][site]);
        let server = |site| Server {
            hz: column(Column::ServerHz, site),
            max_task_hz: column(Column::ServerHz, site).min(column(Column::MaxTaskHz, site)),
            joules_per_cycle: column(Column::JoulesPerCycle, site),
        };
        let max_tasks = problem.columns[Column::MaxTasks].to_vec();
        let works = |site: usize| sites[site] && server(site).max_task_hz > 0.0 && max_tasks[site] >= 1.0;
        let sites: Vec<_> = (0..cells).map(|site| works(site) && !limits.should_stop()).collect();
        let path_bounds = if limits.should_stop() { vec![Vec::new(); cells] } else { path_bounds(problem, &sites) };
        let users = (scenarios * model.users.len()).max(1);
        let tangents = if users <= TUNING.many_users { TUNING.tangents } else { TUNING.fewer_tangents };
        let max_options = (TUNING.max_options / users / if model.tasks == Tasks::Split { tangents } else { 1 }).max(1);

        let mut own = Self { max_tasks, is_integer: model.tasks == Tasks::Whole, ..Self::default() };
        let (mut found, mut demands_bps) = (Vec::new(), vec![0.0; cells]);
        for (user, &cell) in model.users.iter().zip(&problem.network.user_cell) {
            demands_bps[cell as usize] += demand_bps(user);
        }
        let uplink_at = |user: &User, station: usize, uplink: Uplink| match purpose {
            Purpose::Bound => uplink,
            Purpose::Estimate => part_of_radio(model.access, user, uplink, demands_bps[station]),
        };
        for (index, user) in model.users.iter().enumerate().filter(|(_, user)| user.bits > 0.0) {
            let should_stop = limits.should_stop();
            let unlisted_j = if should_stop { 0.0 } else { f64::INFINITY };
            let task = |unsent_j| Task { user: index, unsent_j, min_cost_j: 0.0, unlisted_j };
            let option = |station: usize, site: usize, (share, cost_j)| TaskOption {
                task: 0,
                site: site as u32,
                station: station as u32,
                share,
                cost_j,
            };
            if should_stop {
                own.add_task(task(f64::INFINITY), &mut found, max_options);
            } else if model.tasks == Tasks::Split {
                let station = problem.network.user_cell[index] as usize;
                let (user, mut parts) = (&User { uplink: uplink_at(user, station, user.uplink), ..*user }, Vec::new());
                own.offset_j += pieces(user, tangents, |bits, saving_j| parts.push((bits, saving_j)));
                let ahead = if purpose == Purpose::Bound { 0.0 } else { parts.iter().map(|part| part.0).sum() };
                for (bits, saving_j) in parts {
                    for bounds in &path_bounds[station] {
                        let point = piece_point(user, bits, ahead, bounds, &server(bounds.site));
                        found.extend(point.map(|point| option(station, bounds.site, point)));
                    }
                    own.add_task(task(saving_j), &mut found, max_options);
                }
            } else {
                let may_send = |station: usize| model.capacity(Resource::Senders(station as u32)) >= 1.0;
                for (station, uplink) in model.uplinks(index).filter(|&(station, _)| may_send(station)) {
                    let Some(upload) = Upload::new(user, &uplink_at(user, station, uplink)) else { continue };
                    for bounds in &path_bounds[station] {
                        if [Placement::Anywhere, Placement::Server(bounds.site as u32)].contains(&user.placement) {
                            let add = |share, cost_j| found.push(option(station, bounds.site, (share, cost_j)));
                            own.is_integer &= upload.points(bounds, &server(bounds.site), tangents, add);
                        }
                    }
                }
                own.add_task(task(unsent_j(user)), &mut found, max_options);
            }
        }
        let limits_senders = problem.columns[Column::MaxSenders].iter().any(|most| most.is_finite());
        own.is_exact =
            own.is_integer && model.access == Access::Dedicated && !model.features.shared_links && !limits_senders;
        own.index(cells);
        own
    }

    /// Takes the cheapest of the options that were `found`.
    fn add_task(&mut self, mut task: Task, found: &mut Vec<TaskOption>, max_options: usize) {
        found.retain(|option| option.cost_j < task.unsent_j);
        if found.len() > max_options {
            task.unlisted_j = found.select_nth_unstable_by(max_options, |a, b| a.cost_j.total_cmp(&b.cost_j)).1.cost_j;
            found.truncate(max_options);
        }
        found.sort_by_cached_key(|item| descending(item.cost_j));
        task.min_cost_j = found.last().map_or(task.unsent_j.min(task.unlisted_j), |option| option.cost_j);
        if found.is_empty() {
            self.offset_j += task.min_cost_j;
        } else {
            self.options.extend(found.drain(..).map(|option| TaskOption { task: self.tasks.len() as u32, ..option }));
            self.tasks.push(task);
        }
    }

    /// Puts the options, which were added task by task, in the order of their sites.
    fn index(&mut self, cells: usize) {
        let by_site = Adjacency::new(&self.options.iter().map(|option| option.site).collect::<Vec<_>>(), cells);
        let (starts, order) = by_site.csr();
        let mut places = vec![0; order.len()];
        order.iter().zip(0..).for_each(|(&old, new)| places[old as usize] = new);
        let pairs = self.options.iter().zip(&places).rev().map(|(option, &place)| (option.task, place));
        self.by_task = Adjacency::of_pairs(pairs, self.tasks.len());
        self.options = order.iter().map(|&old| self.options[old as usize]).collect();
        self.site_starts = starts.to_vec();
        let typical_j = |task: &Task| if task.unsent_j.is_finite() { task.unsent_j } else { task.min_cost_j };
        let max_j = self.tasks.iter().map(typical_j).fold(0.0, f64::max);
        self.penalty_j = if max_j > 0.0 { TUNING.penalty * max_j } else { 1.0 };
    }

    pub fn at(&self, site: usize) -> &[TaskOption] {
        &self.options[self.site_starts[site] as usize..self.site_starts[site + 1] as usize]
    }

    /// Each task of a site, with its options there as items of a knapsack. They earn the task's `value`, and pay their
    /// costs times `cost_factor`.
    #[inline(always)]
    pub fn groups(
        &self,
        site: usize,
        cost_factor: f64,
        value: impl Fn(usize) -> f64,
    ) -> impl Iterator<Item = (u32, impl Iterator<Item = Item>)> {
        let mut next = self.site_starts[site];
        self.at(site).chunk_by(|a, b| a.task == b.task).map(move |options| {
            let (first, value) = (next, value(options[0].task as usize));
            next += options.len() as u32;
            let item = move |(own, id): (&TaskOption, u32)| Item {
                id,
                weight: own.share,
                profit: value - cost_factor * own.cost_j,
            };
            (options[0].task, options.iter().zip(first..).map(item))
        })
    }
}

/// Without a deadline, a task counts as due in a second.
fn demand_bps(user: &User) -> f64 {
    user.bits / if user.deadline_s.is_finite() { user.deadline_s } else { 1.0 }
}

/// A part in proportion to the user's demand. It is more if the task would be late, since others may then stay local.
fn part_of_radio(access: Access, user: &User, uplink: Uplink, total_bps: f64) -> Uplink {
    let needed = user.bits / uplink.max_rate_bps() / (TUNING.max_upload_share * user.deadline_s);
    let part = if access == Access::Dedicated { 1.0 } else { (demand_bps(user) / total_bps).max(needed).min(1.0) };
    // A part of the airtime is the same part of the band and of the power.
    let power = if access == Access::Tdma { part } else { 1.0 };
    Uplink {
        bandwidth_hz: part * uplink.bandwidth_hz,
        snr_per_watt: uplink.snr_per_watt / part,
        min_power_w: power * uplink.min_power_w,
        max_power_w: power * uplink.max_power_w,
        ..uplink
    }
}
