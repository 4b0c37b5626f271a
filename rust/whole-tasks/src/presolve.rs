//! Presolve: lists each user's options, leaves out the infeasible and the dominated ones, and finds the components.

use crate::component::{Cell, Channel, Component, OptionKind, Route, Routes, Task, TaskOption, Term};
use crate::cost::{Interval, Radio, TermKind, Upload};
use crate::tuning::TUNING;
use coopmec_model::model::Model;
use coopmec_model::problem::Access;
use coopmec_model::resource::Resource;
use coopmec_model::solution::{Cause, Reason};
use coopmec_model::tolerances::{BITS_ROUNDING, DEADLINE_ROUNDING};
use coopmec_model::user::{Placement, Uplink, User};
use coopmec_numerics::adjacency::{Adjacency, NONE};
use coopmec_numerics::failure::{Interrupt, Poller};
use coopmec_numerics::union_find::UnionFind;

/// What a task costs if it is not sent: the cheaper of its phone and of dropping it.
pub struct Unsent {
    /// Infinite if neither is possible.
    cost_j: f64,
    is_dropped: bool,
    /// When the phone would end, even if that is too late.
    local_s: f64,
}

impl Unsent {
    fn new(user: &User) -> Self {
        let may_stay = matches!(user.placement, Placement::Anywhere | Placement::Local);
        let local = (may_stay && user.min_sent == 0.0 && user.cpu.max_hz > 0.0).then(|| user.run_locally(user.bits));
        let local_j = local.filter(|local| !is_late(user, local.seconds)).map_or(f64::INFINITY, |local| local.cost_j);
        let local_s = local.map_or(f64::INFINITY, |local| local.seconds);
        Self { cost_j: local_j.min(user.drop_cost_j), is_dropped: user.drop_cost_j < local_j, local_s }
    }

    pub fn is_dropped(user: &User) -> bool {
        user.placement == Placement::Dropped || (user.drop_cost_j.is_finite() && Self::new(user).is_dropped)
    }
}

fn is_late(user: &User, seconds: f64) -> bool {
    seconds > user.deadline_s * (1.0 + DEADLINE_ROUNDING)
}

/// Only the users who must send do so, each to the nearest server that it may use.
pub fn nearest_routes(model: &Model) -> Vec<Option<(usize, usize)>> {
    let route = |(index, user): (usize, &User)| {
        let must_send = user.bits > 0.0 && Unsent::new(user).cost_j == f64::INFINITY;
        model.uplinks(index).filter(|(_, uplink)| must_send && uplink.works()).find_map(|(cell, _)| {
            let paths = model.network.paths.of(cell);
            let usable = (0..paths.len()).filter(|&path| may_use(model, user, cell, path));
            Some((cell, usable.min_by_key(|&path| paths[path].hops)?))
        })
    };
    model.users.iter().enumerate().map(route).collect()
}

fn may_use(model: &Model, user: &User, cell: usize, path_index: usize) -> bool {
    let server = model.network.paths.of(cell)[path_index].server;
    [Placement::Anywhere, Placement::Server(server)].contains(&user.placement)
        && model.capacity(Resource::Tasks(server)) >= 1.0
        && model.paths(cell)[path_index].works()
}

pub struct Presolve<'a> {
    model: &'a Model<'a>,
    /// By path of the network: the index of the one among its cell's that stands for it. Empty if each stands for
    /// itself.
    dominant_paths: Vec<u32>,
    /// Those who may offload, in the order of their cells. Their options have no terms yet.
    users: Vec<Task>,
    channels: Vec<Channel>,
    pub options: Vec<TaskOption>,
    /// By the model's row: whether it limits a count that could be passed. Empty if none does.
    is_limit: Vec<bool>,
    /// The cost of all other users, who send nothing.
    pub offset_j: f64,
    /// A user who must offload lost an option only because its power is beyond the range of the arithmetic.
    pub hit_numerical_limit: bool,
}

impl<'a> Presolve<'a> {
    /// Fails at the time limit, or with the reason of the first user that has no option, whose rows list all such
    /// users. With `only`, each user keeps just that route, if it is of use, and otherwise sends nothing.
    pub fn new(model: &'a Model<'a>, only: Option<&Routes>, should_stop: Interrupt) -> Result<Self, Reason> {
        let (network, mut poller) = (model.network, Poller::new(should_stop));
        let mut poll = |paths: usize| poller.add(TUNING.path_work * paths).map_err(|_| Reason::TimeLimit);
        let mut presolve = Self {
            model,
            dominant_paths: if only.is_none() { dominant_paths(model, &mut poll)? } else { Vec::new() },
            users: Vec::with_capacity(network.users),
            channels: Vec::with_capacity(network.users),
            options: Vec::with_capacity(network.users.max(32)),
            is_limit: Vec::new(),
            offset_j: 0.0,
            hit_numerical_limit: false,
        };
        let mut failure = None;
        for &user in network.members.csr().1.iter().filter(|&&user| model.users[user as usize].bits > 0.0) {
            let options = presolve.options.len();
            match (presolve.add_user(user as usize, only), &mut failure) {
                (Err(Reason::Infeasible(_)), Some(Reason::Infeasible(first))) => first.rows.push(user),
                (Err(reason), None | Some(Reason::NumericalLimit)) => failure = Some(reason),
                _ => {}
            }
            poll(1 + presolve.options.len() - options)?;
        }
        presolve.find_limits();
        failure.map_or(Ok(presolve), Err)
    }

    /// The path that is kept in the place of this one.
    pub fn dominant_path(&self, cell: usize, path_index: usize) -> usize {
        let first = self.model.network.paths.range(cell).start;
        self.dominant_paths.get(first + path_index).map_or(path_index, |&path| path as usize)
    }

    fn add_user(&mut self, index: usize, only: Option<&Routes>) -> Result<(), Reason> {
        let (model, first) = (self.model, self.options.len());
        let user @ &User { bits, deadline_s, delay_weight, .. } = &model.users[index];
        let (unsent, idle_weight) = (Unsent::new(user), user.weight * user.uplink.idle_power_w);
        let (min_cost_j, may_drop) = (unsent.cost_j, unsent.is_dropped);
        let mut task = Task { index, delay_weight, idle_weight, deadline_s, min_cost_j, may_drop, options: 0..0 };
        let (mut earliest_s, mut hit_limit) = (unsent.local_s, false);
        for channel in model.uplinks(index).filter_map(|(cell, uplink)| channel(model, user, cell, &uplink)) {
            let (cell, before) = (channel.cell, self.options.len());
            let paths = model.network.paths.of(cell);
            let given =
                |route: Option<(usize, usize)>| route.filter(|own| own.0 == cell).map_or(0..0, |own| own.1..own.1 + 1);
            for path_index in only.map_or(0..paths.len(), |routes| given(routes[index])) {
                if !may_use(model, user, cell, path_index) || self.dominant_path(cell, path_index) != path_index {
                    continue;
                }
                match self.option(&task, &channel, path_index) {
                    // Sending nothing dominates an option that costs more even with the network to itself.
                    Ok((option, min_cost_j)) if min_cost_j < unsent.cost_j => {
                        task.min_cost_j = task.min_cost_j.min(min_cost_j);
                        self.options.push(option);
                    }
                    Ok(_) => {}
                    Err(end_s) => (hit_limit, earliest_s) = (hit_limit || end_s < deadline_s, earliest_s.min(end_s)),
                }
            }
            self.channels.extend((self.options.len() > before).then_some(channel));
        }
        if self.options.len() == first {
            self.offset_j += unsent.cost_j;
            return match (unsent.cost_j.is_finite(), hit_limit, earliest_s.is_finite()) {
                (true, ..) => Ok(()),
                (_, true, _) => Err(Reason::NumericalLimit),
                (.., true) => Err(Reason::infeasible(Cause::Deadline, vec![index as u32], earliest_s, deadline_s)),
                _ => Err(Reason::infeasible(Cause::User, vec![index as u32], bits, 0.0)),
            };
        }
        let last = TaskOption { user: self.users.len(), kind: OptionKind::Unsent, fixed_j: unsent.cost_j, terms: 0..0 };
        self.options.extend((unsent.cost_j.is_finite() && only.is_none()).then_some(last));
        self.hit_numerical_limit |= hit_limit && unsent.cost_j.is_infinite();
        self.users.push(Task { options: first..self.options.len(), ..task });
        Ok(())
    }

    /// An option of the next user and channel, with a bound on its cost. If it is too late, the earliest that it can
    /// end.
    #[inline(always)]
    fn option(&self, task: &Task, channel: &Channel, path_index: usize) -> Result<(TaskOption, f64), f64> {
        let (model, radio, waiting_weight) = (self.model, &channel.radio, task.waiting_weight());
        let (user, path) = (&model.users[task.index], &model.paths(channel.cell)[path_index]);
        let alone_s = [user.bits / path.max_rate_bps(), user.bits * user.cycles_per_bit / path.max_task_hz];
        let (later_s, fastest_s) = (alone_s[0] + alone_s[1], radio.min_s() + alone_s[0] + alone_s[1]);
        if is_late(user, fastest_s + path.latency_s) {
            return Err(path.latency_s + if radio.is_capped() { fastest_s } else { later_s });
        }
        let window_s = (user.deadline_s - path.latency_s).max(fastest_s * (1.0 + DEADLINE_ROUNDING));
        let fixed_j = user.bits * path.fee_per_bit(user) + waiting_weight * path.latency_s;
        let upload = radio.within(channel.unconstrained, window_s - later_s);
        let transfer_j =
            radio.weighted_energy(&upload) + task.delay_weight * upload.seconds + waiting_weight * alone_s[0];
        let (server_j, is_shared) = (waiting_weight * alone_s[1], path.server_hz.is_finite());
        let kind = OptionKind::Offload(Route {
            channel: self.channels.len(),
            path_index,
            window_s,
            min_s: [user.bits / path.rate_bps, if path.max_task_hz < path.server_hz { alone_s[1] } else { 0.0 }],
            alone_s,
            unshared_j: fixed_j + transfer_j + if is_shared { 0.0 } else { server_j },
            sqrt_server_cost: if is_shared { server_j.sqrt() } else { 0.0 },
            initial_time_weight: initial_time_weight(model, user, channel, &upload, window_s) + task.idle_weight,
        });
        Ok((TaskOption { user: self.users.len(), kind, fixed_j, terms: 0..0 }, fixed_j + transfer_j + server_j))
    }

    /// Finds the limits on counts that are below the number of users who could count.
    fn find_limits(&mut self) {
        let (model, network) = (self.model, self.model.network);
        let mut all = (0..network.cells as u32).flat_map(|cell| [Resource::Tasks(cell), Resource::Senders(cell)]);
        if all.all(|resource| model.capacity(resource) >= self.users.len() as f64) {
            return;
        }
        let (mut users, mut is_limit) = (vec![(usize::MAX, 0.0); network.rows()], vec![false; network.rows()]);
        for (user, route) in self.options.iter().filter_map(|option| Some((option.user, option.route()?))) {
            for resource in self.counted(route) {
                let (last, count) = &mut users[network.row(resource)];
                *count += f64::from(std::mem::replace(last, user) != user);
                is_limit[network.row(resource)] = *count > model.capacity(resource);
            }
        }
        self.is_limit = if is_limit.contains(&true) { is_limit } else { Vec::new() };
    }

    pub fn components(&self) -> Vec<Component> {
        let mut rows = vec![NONE; self.model.network.row(Resource::Band(0)).max(self.is_limit.len())];
        let is_split = self.options.len() > self.users.len() || self.users.len() > TUNING.max_undecomposed_users;
        let roots = if is_split { self.connect(&mut rows) } else { vec![0; self.users.len()] };
        let groups = Adjacency::new(&roots, roots.len());
        let members = (0..groups.count()).map(|group| groups.of(group)).filter(|members| !members.is_empty());
        members.map(|members| self.component(members, &mut rows)).collect()
    }

    /// What a route shares with other users, in the order of its terms.
    fn resources(&self, route: &Route) -> impl Iterator<Item = Resource> {
        let (model, cell) = (self.model, self.channels[route.channel].cell);
        let server = Resource::Server(model.network.paths.of(cell)[route.path_index].server);
        let server = model.capacity(server).is_finite().then_some(server);
        let radio = (model.access != Access::Dedicated).then_some(Resource::Radio(cell as u32));
        server.into_iter().chain(model.shared_links(cell, route.path_index).map(Resource::Link)).chain(radio)
    }

    /// The counts that a route adds to.
    fn counted(&self, route: &Route) -> [Resource; 2] {
        let cell = self.channels[route.channel].cell;
        [Resource::Tasks(self.model.network.paths.of(cell)[route.path_index].server), Resource::Senders(cell as u32)]
    }

    fn limits(&self, route: &Route) -> impl Iterator<Item = Resource> {
        let counted = (!self.is_limit.is_empty()).then(|| self.counted(route));
        counted.into_iter().flatten().filter(|&resource| self.is_limit[self.model.network.row(resource)])
    }

    /// For each user, the first user of its component. `first_users` is workspace by the model's row, all `NONE`.
    fn connect(&self, first_users: &mut [u32]) -> Vec<u32> {
        let mut sets = UnionFind::new(self.users.len());
        for (user, route) in self.options.iter().filter_map(|option| Some((option.user, option.route()?))) {
            for resource in self.resources(route).chain(self.limits(route)) {
                let first = &mut first_users[self.model.network.row(resource)];
                *first = (user as u32).min(*first);
                sets.join(user, *first as usize);
            }
        }
        first_users.fill(NONE);
        sets.into_roots()
    }

    /// `rows` maps the model's rows to those of their components, which they get when they are first met.
    fn component(&self, members: &[u32], rows: &mut [u32]) -> Component {
        let task = |member: &u32| &self.users[*member as usize];
        let options = members.iter().map(|member| task(member).options.len()).sum();
        let mut component = Component {
            has_frames: self.model.access == Access::Tdma,
            users: Vec::with_capacity(members.len()),
            channels: Vec::with_capacity(members.len()),
            options: Vec::with_capacity(options),
            terms: Vec::with_capacity(3 * options),
            min_cost_j: members.iter().map(|member| task(member).min_cost_j).sum(),
            ..Component::default()
        };
        let cell_of = |member: &u32| self.model.network.user_cell[task(member).index];
        for members in members.chunk_by(|first, second| cell_of(first) == cell_of(second)) {
            let (first_user, first_channel) = (component.users.len(), component.channels.len());
            members.iter().for_each(|member| self.add_task(&mut component, task(member), rows));
            let (users, channels) = (first_user..component.users.len(), &component.channels[first_channel..]);
            let max_frame_s = max_frame_s(&component.users[first_user..], channels);
            let mut rows = Vec::with_capacity(8);
            rows.extend(channels[0].row.map(|row| row as u32));
            component.cells.push(Cell { index: cell_of(&members[0]), users, rows, max_frame_s });
        }
        component.index_terms();
        if !self.is_limit.is_empty() {
            self.add_limits(&mut component, members, rows);
        }
        component.is_quadratic = component.resources.iter().all(|resource| matches!(resource, Resource::Server(_)))
            && component.users.iter().all(|user| user.deadline_s.is_infinite())
            && component
                .options
                .iter()
                .filter_map(TaskOption::route)
                .all(|route| route.sqrt_server_cost == 0.0 || route.min_s[1] == 0.0);
        component
    }

    fn add_limits(&self, component: &mut Component, members: &[u32], rows: &mut [u32]) {
        let mut constraints = Vec::new();
        let options = members.iter().flat_map(|&member| &self.options[self.users[member as usize].options.clone()]);
        for (option, route) in options.enumerate().filter_map(|(index, option)| Some((index, option.route()?))) {
            for limit in self.limits(route) {
                let count = &mut rows[self.model.network.row(limit)];
                if *count == NONE {
                    *count = constraints.len() as u32;
                    constraints.push((Vec::new(), Interval { min: 0.0, max: self.model.capacity(limit) }));
                    component.limits.push(limit);
                }
                constraints[*count as usize].0.push(option);
            }
        }
        component.add_cardinality(&constraints);
    }

    fn add_task(&self, component: &mut Component, task: &Task, rows: &mut [u32]) {
        let Component { has_frames, resources, users, channels, options, terms, .. } = component;
        let mut row_of = |resource| {
            let row = &mut rows[self.model.network.row(resource)];
            if *row == NONE {
                *row = resources.len() as u32;
                resources.push(resource);
            }
            *row as usize
        };
        let (first_option, mut last_channel) = (options.len(), usize::MAX);
        for option in &self.options[task.options.clone()] {
            let (first_term, mut kind) = (terms.len(), option.kind);
            if let OptionKind::Offload(route) = &mut kind {
                let channel = &self.channels[route.channel];
                if std::mem::replace(&mut last_channel, route.channel) != route.channel {
                    let is_shared = self.model.access != Access::Dedicated;
                    channels.push(Channel {
                        row: is_shared.then(|| row_of(Resource::Radio(channel.cell as u32))),
                        ..*channel
                    });
                }
                for resource in self.resources(route) {
                    let user = &self.model.users[task.index];
                    let (kind, coefficient) = match resource {
                        Resource::Server(_) => {
                            (TermKind::Server, user.bits * user.cycles_per_bit / self.model.capacity(resource))
                        }
                        Resource::Link(_) => (TermKind::Links, user.bits / self.model.capacity(resource)),
                        _ => (TermKind::Radio, channel.radio.work_s(&channel.unconstrained, route.window_s)),
                    };
                    terms.push(Term { kind, dual: row_of(resource), position: NONE, coefficient });
                }
                route.channel = channels.len() - 1;
            }
            let copies = [
                (TermKind::FrameDeadline, task.deadline_s.is_finite()),
                (TermKind::FrameDelay, task.waiting_weight() > 0.0),
            ];
            for (kind, _) in copies.into_iter().filter(|&(_, matters)| matters && *has_frames) {
                terms.push(Term { kind, dual: 0, position: NONE, coefficient: 0.0 });
            }
            options.push(TaskOption {
                user: users.len(),
                kind,
                fixed_j: option.fixed_j,
                terms: first_term..terms.len(),
            });
        }
        users.push(Task { options: first_option..options.len(), ..*task });
    }
}

/// None if the user may not send, or cannot.
fn channel(model: &Model, user: &User, cell: usize, uplink: &Uplink) -> Option<Channel> {
    let may_send =
        user.max_sent >= user.bits * (1.0 - BITS_ROUNDING) && model.capacity(Resource::Senders(cell as u32)) >= 1.0;
    let (unit_s, noise_w) = (user.bits * std::f64::consts::LN_2 / uplink.bandwidth_hz, uplink.snr_per_watt.recip());
    (may_send && uplink.works() && unit_s.is_finite() && noise_w.is_finite()).then(|| {
        let radio = Radio::new(unit_s, noise_w, user.weight, (uplink.min_power_w, uplink.max_power_w));
        let unconstrained = radio.on_full_band(user.delay_weight, f64::INFINITY, Upload::default().efficiency);
        Channel { cell, bandwidth_hz: uplink.bandwidth_hz, radio, unconstrained, row: None }
    })
}

/// A guess of `Om`, from the upload that the user would make `alone`. Without a weight on delay it is the slope of the
/// energy, were the upload to take half of the window on an equal share of the band.
fn initial_time_weight(model: &Model, user: &User, channel: &Channel, alone: &Upload, window_s: f64) -> f64 {
    let at_deadline =
        if alone.seconds < channel.unconstrained.seconds { channel.radio.time_weight(alone) } else { 0.0 };
    if user.delay_weight > 0.0 {
        return user.delay_weight.max(at_deadline);
    }
    let sharing =
        if model.access == Access::Dedicated { 1 } else { model.network.members.of(channel.cell).len().max(1) };
    let elasticity = (2.0 * sharing as f64 * alone.efficiency.nats).min(2.0);
    at_deadline.max(channel.radio.weighted_energy(alone) * elasticity / window_s)
}

/// A frame ends by each sender's deadline. And airtime costs at least any sender's `delay_weight`, so no slot is longer
/// than its user's unconstrained upload. The margin of 1% leaves the barrier method an interior.
fn max_frame_s(users: &[Task], channels: &[Channel]) -> f64 {
    let slots_s = users.iter().zip(channels).map(|(user, channel)| channel.unconstrained.seconds.min(user.deadline_s));
    1.01 * users.iter().map(|user| user.deadline_s).fold(0.0, f64::max).min(slots_s.sum())
}

/// By path of the network: itself, or another to the same server that matches it in every respect. Such symmetric
/// options would double the search tree at each user.
fn dominant_paths(model: &Model, poll: &mut impl FnMut(usize) -> Result<(), Reason>) -> Result<Vec<u32>, Reason> {
    let (mut dominant, mut kept) = (Vec::new(), Vec::new());
    for cell in (0..model.network.cells).filter(|_| model.network.paths.longest > 1) {
        let (paths, stages, first) = (model.network.paths.of(cell), model.paths(cell), dominant.len());
        poll(paths.len())?;
        dominant.extend(0..paths.len() as u32);
        let links = |path| model.shared_links(cell, path);
        let mut sorted: Vec<usize> = (0..paths.len()).filter(|&path| stages[path].works()).collect();
        sorted.sort_by_cached_key(|&path| (paths[path].server, links(path).count(), paths[path].hops));
        let dominates = |other: usize, path: usize| {
            stages[other].rate_bps >= stages[path].rate_bps
                && stages[other].latency_s <= stages[path].latency_s
                && stages[other].joules_per_bit <= stages[path].joules_per_bit
                && links(other).all(|link| links(path).any(|own| own == link))
        };
        for same_server in sorted.chunk_by(|&first, &second| paths[first].server == paths[second].server) {
            kept.clear();
            for &path in same_server {
                match kept.iter().take(TUNING.max_dominance_tests).find(|&&other| dominates(other, path)) {
                    Some(&other) => dominant[first + path] = other as u32,
                    None => kept.push(path),
                }
            }
        }
    }
    Ok(dominant)
}
