//! Presolve: lists each user's options, leaves out the infeasible and the dominated ones, and finds the components.

use crate::component::{Cell, Channel, Component, OptionKind, Route, Task, TaskOption, Term};
use crate::cost::{Radio, TermKind, Upload};
use crate::tuning::TUNING;
use coopmec_model::model::Model;
use coopmec_model::problem::Access;
use coopmec_model::resource::Resource;
use coopmec_model::solution::{Cause, Reason};
use coopmec_model::tolerances::{BITS_ROUNDING, DEADLINE_ROUNDING};
use coopmec_model::user::{Placement, User};
use coopmec_numerics::adjacency::{Adjacency, NONE};

pub struct Presolve<'a> {
    model: &'a Model<'a>,
    /// Those who may offload, in the order of their cells. Their options have no terms yet.
    users: Vec<Task>,
    channels: Vec<Channel>,
    pub options: Vec<TaskOption>,
    /// The cost of all other users, who run locally.
    pub offset_j: f64,
    /// A user who must offload lost an option only because its power is beyond the range of the arithmetic.
    pub hit_numerical_limit: bool,
}

impl<'a> Presolve<'a> {
    /// Fails with the reason of the first user that has no option.
    pub fn new(model: &'a Model<'a>) -> Result<Self, Reason> {
        let (network, mut paths) = (model.network, Vec::new());
        let (users, channels) = (Vec::with_capacity(network.users), Vec::with_capacity(network.users));
        let options = Vec::with_capacity(network.users.max(32));
        let mut presolve = Self { model, users, channels, options, offset_j: 0.0, hit_numerical_limit: false };
        for cell in (0..network.cells).filter(|&cell| !network.members.of(cell).is_empty()) {
            undominated_paths(model, cell, &mut paths);
            for &user in network.members.of(cell).iter().filter(|&&user| model.users[user as usize].bits > 0.0) {
                presolve.add_user(user as usize, cell, &paths)?;
            }
        }
        Ok(presolve)
    }

    fn add_user(&mut self, index: usize, cell: usize, paths: &[usize]) -> Result<(), Reason> {
        let (model, first) = (self.model, self.options.len());
        let user @ &User { bits, deadline_s, delay_weight, placement, .. } = &model.users[index];
        let may_stay = !matches!(placement, Placement::Server(_)) && user.min_sent == 0.0 && user.cpu.max_hz > 0.0;
        let local = may_stay.then(|| user.run_locally(bits));
        let is_late = |seconds: f64| seconds > deadline_s * (1.0 + DEADLINE_ROUNDING);
        let local_j = local.filter(|local| !is_late(local.seconds)).map_or(f64::INFINITY, |local| local.cost_j);
        let (mut min_cost_j, mut earliest_s) = (local_j, local.map_or(f64::INFINITY, |local| local.seconds));
        let mut hit_limit = false;
        if let Some(channel) = channel(user, cell) {
            let server = |path_index: usize| Placement::Server(model.network.paths.of(cell)[path_index].server);
            for &path_index in paths.iter().filter(|&&own| placement == Placement::Anywhere || placement == server(own))
            {
                let (path, radio) = (&model.paths(cell)[path_index], &channel.radio);
                let alone_s = [bits / path.max_rate_bps(), bits * user.cycles_per_bit / path.server_hz];
                let (later_s, fastest_s) = (alone_s[0] + alone_s[1], radio.min_s() + alone_s[0] + alone_s[1]);
                if is_late(fastest_s + path.latency_s) {
                    let end_s = path.latency_s + if radio.is_capped() { fastest_s } else { later_s };
                    (hit_limit, earliest_s) = (hit_limit || end_s < deadline_s, earliest_s.min(end_s));
                    continue;
                }
                let window_s = (deadline_s - path.latency_s).max(fastest_s * (1.0 + DEADLINE_ROUNDING));
                let fixed_j = bits * path.fee(user) + delay_weight * path.latency_s;
                let upload = radio.within(channel.unconstrained, window_s - later_s);
                let unshared_j =
                    fixed_j + radio.weighted_energy(&upload) + delay_weight * (upload.seconds + alone_s[0]);
                // The phone dominates an option that costs more even with the network to itself.
                if unshared_j + delay_weight * alone_s[1] < local_j {
                    min_cost_j = min_cost_j.min(unshared_j + delay_weight * alone_s[1]);
                    let kind = OptionKind::Offload(Route {
                        channel: self.channels.len(),
                        path_index,
                        window_s,
                        min_s: [bits / path.rate_bps, 0.0],
                        alone_s,
                        unshared_j,
                        root: (delay_weight * alone_s[1]).sqrt(),
                        initial_time_weight: initial_time_weight(model, user, &channel, &upload, window_s),
                    });
                    self.options.push(TaskOption { user: self.users.len(), kind, fixed_j, terms: 0..0 });
                }
            }
            self.channels.extend((self.options.len() > first).then_some(channel));
        }
        if self.options.len() == first {
            self.offset_j += local_j;
            return match (local_j.is_finite(), hit_limit, earliest_s.is_finite()) {
                (true, ..) => Ok(()),
                (_, true, _) => Err(Reason::NumericalLimit),
                (.., true) => Err(Reason::infeasible(Cause::Deadline, vec![index as u32], earliest_s, deadline_s)),
                _ => Err(Reason::infeasible(Cause::User, vec![index as u32], bits, 0.0)),
            };
        }
        let local = TaskOption { user: self.users.len(), kind: OptionKind::Local, fixed_j: local_j, terms: 0..0 };
        self.options.extend(local_j.is_finite().then_some(local));
        self.hit_numerical_limit |= hit_limit && local_j.is_infinite();
        self.users.push(Task { index, delay_weight, deadline_s, min_cost_j, options: first..self.options.len() });
        Ok(())
    }

    pub fn components(&self) -> Vec<Component> {
        let mut rows = vec![NONE; self.model.network.row(Resource::Band(0))];
        let mut roots = vec![0; self.users.len()];
        if self.options.len() > self.users.len() || self.users.len() > TUNING.max_undecomposed_users {
            self.connect(&mut roots, &mut rows);
            rows.fill(NONE);
        }
        let groups = Adjacency::new(&roots, roots.len());
        let members = (0..groups.count()).map(|group| groups.of(group)).filter(|members| !members.is_empty());
        members.map(|members| self.component(members, &mut rows)).collect()
    }

    /// What a route shares with other users, in the order of its terms.
    fn resources(&self, route: &Route) -> impl Iterator<Item = Resource> {
        let (model, cell) = (self.model, self.channels[route.channel].cell);
        let server = Resource::Server(model.network.paths.of(cell)[route.path_index].server);
        let radio = (model.access != Access::Dedicated).then_some(Resource::Radio(cell as u32));
        [server].into_iter().chain(model.shared_links(cell, route.path_index).map(Resource::Link)).chain(radio)
    }

    /// Union-find: sets each user's parent to the first user of its component. `first_users` is by the model's row.
    fn connect(&self, parents: &mut [u32], first_users: &mut [u32]) {
        fn find(parents: &mut [u32], mut user: u32) -> u32 {
            while parents[user as usize] != user {
                parents[user as usize] = parents[parents[user as usize] as usize];
                user = parents[user as usize];
            }
            user
        }
        parents.iter_mut().zip(0..).for_each(|(parent, user)| *parent = user);
        for (user, route) in self.options.iter().filter_map(|option| Some((option.user as u32, option.route()?))) {
            for resource in self.resources(route) {
                let first = &mut first_users[self.model.network.row(resource)];
                *first = user.min(*first);
                let (own, other) = (find(parents, user), find(parents, *first));
                parents[own.max(other) as usize] = own.min(other);
            }
        }
        (0..parents.len()).for_each(|user| parents[user] = find(parents, user as u32));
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
        component.is_quadratic = component.resources.iter().all(|resource| matches!(resource, Resource::Server(_)))
            && component.users.iter().all(|user| user.deadline_s.is_infinite());
        component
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
                    let (kind, coefficient) = match resource {
                        Resource::Server(_) => (TermKind::Server, route.alone_s[1]),
                        Resource::Link(_) => {
                            (TermKind::Links, self.model.users[task.index].bits / self.model.capacity(resource))
                        }
                        _ => (TermKind::Radio, channel.radio.work_s(&channel.unconstrained, route.window_s)),
                    };
                    terms.push(Term { kind, dual: row_of(resource), position: NONE, coefficient });
                }
                route.channel = channels.len() - 1;
            }
            let copies = [
                (TermKind::FrameDeadline, task.deadline_s.is_finite()),
                (TermKind::FrameDelay, task.delay_weight > 0.0),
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
fn channel(user: &User, cell: usize) -> Option<Channel> {
    let may_send = user.placement != Placement::Local && user.max_sent >= user.bits * (1.0 - BITS_ROUNDING);
    let uplink = &user.uplink;
    let (unit_s, noise_w) = (user.bits * std::f64::consts::LN_2 / uplink.bandwidth_hz, uplink.snr_per_watt.recip());
    (may_send && uplink.works() && unit_s.is_finite() && noise_w.is_finite()).then(|| {
        let radio = Radio::new(unit_s, noise_w, user.weight, (uplink.min_power_w, uplink.max_power_w));
        let unconstrained = radio.on_full_band(user.delay_weight, f64::INFINITY, Upload::default().efficiency);
        Channel { cell, radio, unconstrained, row: None }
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
    let sharing = if model.access == Access::Dedicated { 1 } else { model.network.members.of(channel.cell).len() };
    let elasticity = (2.0 * sharing as f64 * alone.efficiency.nats).min(2.0);
    at_deadline.max(channel.radio.weighted_energy(alone) * elasticity / window_s)
}

/// A frame ends by each sender's deadline. And airtime costs at least any sender's `delay_weight`, so no slot is longer
/// than its user's unconstrained upload. The margin of 1% leaves the barrier method an interior.
fn max_frame_s(users: &[Task], channels: &[Channel]) -> f64 {
    let slots_s = users.iter().zip(channels).map(|(user, channel)| channel.unconstrained.seconds.min(user.deadline_s));
    1.01 * users.iter().map(|user| user.deadline_s).fold(0.0, f64::max).min(slots_s.sum())
}

/// A cell's usable paths, without those that another to the same server matches in every respect. Such symmetric
/// options would double the search tree at each user.
fn undominated_paths(model: &Model, cell: usize, kept: &mut Vec<usize>) {
    let (paths, stages) = (model.network.paths.of(cell), model.paths(cell));
    kept.clear();
    kept.extend((0..paths.len()).filter(|&path| stages[path].works()));
    if kept.iter().all(|&path| paths[path].hops <= 1) {
        return;
    }
    let (links, mut sorted) = (|path| model.shared_links(cell, path), std::mem::take(kept));
    sorted.sort_by_cached_key(|&path| (paths[path].server, links(path).count(), paths[path].hops));
    let dominates = |other: usize, path: usize| {
        stages[other].rate_bps >= stages[path].rate_bps
            && stages[other].latency_s <= stages[path].latency_s
            && stages[other].joules_per_bit <= stages[path].joules_per_bit
            && links(other).all(|link| links(path).any(|own| own == link))
    };
    for same_server in sorted.chunk_by(|&first, &second| paths[first].server == paths[second].server) {
        let first = kept.len();
        for &path in same_server {
            if !kept[first..].iter().take(TUNING.max_dominance_tests).any(|&other| dominates(other, path)) {
                kept.push(path);
            }
        }
    }
}
