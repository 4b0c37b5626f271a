//! Splits a menu into parts that share no resource, and gives their choices their terms.

use super::component::{Cell, Component, Resource, Route, Task, TaskOption, Term, User};
use super::paths::shared_links;
use super::presolve::Presolve;
use crate::cost::TermKind;
use coopmec_model::network::Network;
use coopmec_model::problem::{Access, Column, Problem};
use coopmec_numerics::adjacency::{Adjacency, NONE};

const MAX_USERS_AS_ONE: usize = 64;

/// Servers come first, then links, and then the cells' radios.
pub fn number(network: &Network, resource: Resource) -> usize {
    match resource {
        Resource::Server(cell) => cell as usize,
        Resource::Link(link) => network.cells + link as usize,
        Resource::Radio(cell) => network.cells + network.links + cell as usize,
        Resource::Cardinality => unreachable!("the network has no tallies"),
    }
}

/// The server, the links and the radio that a route shares with others.
fn resources<'a>(problem: &'a Problem, task: &Task, route: &Route) -> impl Iterator<Item = Resource> + 'a {
    let cell = problem.network.user_cell[task.index as usize];
    let radio = (problem.access != Access::Dedicated).then_some(Resource::Radio(cell));
    let links = shared_links(problem, cell as usize, route.path_index).map(Resource::Link);
    [Resource::Server(route.server)].into_iter().chain(links).chain(radio)
}

fn routes<'a>(presolve: &'a Presolve, user: &User) -> impl Iterator<Item = &'a Route> {
    presolve.options[user.options.clone()].iter().filter_map(|option| option.route.as_ref())
}

fn root(parents: &mut [u32], mut user: u32) -> u32 {
    while parents[user as usize] != user {
        parents[user as usize] = parents[parents[user as usize] as usize];
        user = parents[user as usize];
    }
    user
}

/// The menu's users, grouped by the first of those that they are connected with.
fn connect(problem: &Problem, presolve: &Presolve, first_user: &mut [u32]) -> Adjacency {
    let mut parents: Vec<u32> = (0..presolve.users.len() as u32).collect();
    for (index, user) in presolve.users.iter().enumerate() {
        for resource in routes(presolve, user).flat_map(|route| resources(problem, &user.task, route)) {
            let first = &mut first_user[number(problem.network, resource)];
            *first = (*first).min(index as u32);
            let (own, other) = (root(&mut parents, index as u32), root(&mut parents, *first));
            parents[own.max(other) as usize] = own.min(other);
        }
    }
    let roots: Vec<u32> = (0..parents.len() as u32).map(|user| root(&mut parents, user)).collect();
    Adjacency::new(&roots, roots.len())
}

pub fn split(problem: &Problem, presolve: &Presolve) -> Vec<Component> {
    let mut rows = vec![NONE; 2 * problem.network.cells + problem.network.links];
    // Setting up several small parts takes longer than solving them as one, if nothing is left to search.
    let as_one = presolve.options.len() == presolve.users.len() && presolve.users.len() <= MAX_USERS_AS_ONE;
    let groups = if as_one {
        Adjacency::new(&[0; MAX_USERS_AS_ONE][..presolve.users.len()], 1)
    } else {
        connect(problem, presolve, &mut rows)
    };
    rows.fill(NONE);
    let mut builder = Builder { problem, presolve, slots: rows.clone(), rows };
    let members = (0..groups.count()).map(|group| groups.of(group)).filter(|members| !members.is_empty());
    members.map(|members| builder.component(members)).collect()
}

struct Builder<'a> {
    problem: &'a Problem<'a>,
    presolve: &'a Presolve,
    /// By the resource's number: its row in its part, and its slot in the cell in hand.
    rows: Vec<u32>,
    slots: Vec<u32>,
}

impl Builder<'_> {
    fn component(&mut self, members: &[u32]) -> Component {
        let Self { problem, presolve, .. } = *self;
        let options = members.iter().map(|&member| presolve.users[member as usize].options.len()).sum();
        let mut component = Component {
            access: problem.access,
            rows: Vec::new(),
            resources: 0,
            cells: Vec::new(),
            users: Vec::with_capacity(members.len()),
            options: Vec::with_capacity(options),
            terms: Vec::with_capacity(3 * options),
            least_j: members.iter().map(|&member| presolve.least_j[member as usize]).sum(),
            is_quadratic: false,
        };
        let cell_of = |member: &u32| problem.network.user_cell[presolve.users[*member as usize].task.index as usize];
        for neighbours in members.chunk_by(|first, second| cell_of(first) == cell_of(second)) {
            self.add_cell(&mut component, cell_of(&neighbours[0]), neighbours);
        }
        if component.has_frames() {
            place_timing_terms(&mut component);
        }
        component.resources = component.rows.len();
        component.is_quadratic = component.rows.iter().all(|row| matches!(row, Resource::Server(_)))
            && component.users.iter().all(|user| user.task.deadline_s.is_infinite());
        component
    }

    fn add_cell(&mut self, component: &mut Component, index: u32, members: &[u32]) {
        let users = component.users.len()..component.users.len() + members.len();
        let tasks = members.iter().map(|&member| &self.presolve.users[member as usize].task);
        let mut cell = Cell { index, users, rows: Vec::new(), longest_s: longest_frame(tasks) };
        if component.access != Access::Dedicated {
            self.place(component, &mut cell, Resource::Radio(index));
        }
        for user in members.iter().map(|&member| &self.presolve.users[member as usize]) {
            let first = component.options.len();
            self.presolve.options[user.options.clone()]
                .iter()
                .for_each(|option| self.add_choice(component, &mut cell, &user.task, option));
            component.users.push(User { task: user.task, options: first..component.options.len() });
        }
        cell.rows.iter().for_each(|&row| self.slots[number(self.problem.network, component.rows[row as usize])] = NONE);
        component.cells.push(cell);
    }

    /// A resource's row and slot, which it gets when it is first met.
    fn place(&mut self, component: &mut Component, cell: &mut Cell, resource: Resource) -> (u32, u32) {
        let number = number(self.problem.network, resource);
        if self.rows[number] == NONE {
            self.rows[number] = component.rows.len() as u32;
            component.rows.push(resource);
        }
        if self.slots[number] == NONE {
            self.slots[number] = cell.rows.len() as u32;
            cell.rows.push(self.rows[number]);
        }
        (self.rows[number], self.slots[number])
    }

    fn add_choice(&mut self, component: &mut Component, cell: &mut Cell, task: &Task, option: &TaskOption) {
        let (problem, first) = (self.problem, component.terms.len());
        if let Some(route) = &option.route {
            let bits = problem.columns[Column::TaskBits][task.index as usize];
            for resource in resources(problem, task, route) {
                let (stage, work_s) = match resource {
                    Resource::Server(_) => (TermKind::Server, route.min_s[1]),
                    Resource::Link(link) => {
                        (TermKind::Links, bits / problem.columns[Column::CapacityBps][link as usize])
                    }
                    _ => (TermKind::Radio, task.radio.work_s(&task.unconstrained, route.window_s)),
                };
                let (price, slot) = self.place(component, cell, resource);
                component.terms.push(Term { price, slot, stage, work_s });
            }
        }
        let timing =
            [(TermKind::FrameDeadline, task.deadline_s.is_finite()), (TermKind::FrameDelay, task.delay_weight > 0.0)];
        for (stage, _) in timing.into_iter().filter(|&(_, matters)| matters && component.access == Access::Tdma) {
            component.terms.push(Term { price: NONE, slot: NONE, stage, work_s: 0.0 });
        }
        component.options.push(TaskOption {
            user: component.users.len() as u32,
            terms: first..component.terms.len(),
            ..*option
        });
    }
}

/// Their prices and slots follow the shared ones, which are all known only at the end.
fn place_timing_terms(component: &mut Component) {
    let first_price = component.room_price(0) as u32;
    for cell in &component.cells {
        for option in
            component.users[cell.users.clone()].iter().flat_map(|user| &component.options[user.options.clone()])
        {
            for term in component.terms[option.terms.clone()].iter_mut().filter(|term| term.price == NONE) {
                let offset = u32::from(term.stage == TermKind::FrameDelay);
                (term.price, term.slot) = (first_price + 2 * option.user + offset, cell.rows.len() as u32 + 1 + offset);
            }
        }
    }
}

/// A frame ends by each sender's deadline. And airtime costs at least any sender's `delay_weight`,
/// so no slot is longer than its user's relaxed upload.
fn longest_frame<'a>(tasks: impl Iterator<Item = &'a Task>) -> f64 {
    let (mut slots_s, mut deadline_s) = (0.0, 0.0f64);
    for task in tasks {
        (slots_s, deadline_s) =
            (slots_s + task.unconstrained.seconds.min(task.deadline_s), deadline_s.max(task.deadline_s));
    }
    // The margin leaves the iteration an interior.
    1.01 * deadline_s.min(slots_s)
}
