//! Splits a menu into parts that share no resource, and gives their choices their terms.

use super::menu::Menu;
use super::part::{Cell, Choice, Part, Resource, Route, Task, Term, User};
use super::ways::shared_links;
use crate::offer::Stage;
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
        Resource::Tally => unreachable!("the network has no tallies"),
    }
}

/// The server, the links and the radio that a route shares with others.
fn resources<'a>(problem: &'a Problem, task: &Task, route: &Route) -> impl Iterator<Item = Resource> + 'a {
    let cell = problem.network.user_cell[task.index as usize];
    let radio = (problem.access != Access::Dedicated).then_some(Resource::Radio(cell));
    let links = shared_links(problem, cell as usize, route.rank).map(Resource::Link);
    [Resource::Server(route.server)].into_iter().chain(links).chain(radio)
}

fn routes<'a>(menu: &'a Menu, user: &User) -> impl Iterator<Item = &'a Route> {
    menu.choices[user.choices.clone()].iter().filter_map(|choice| choice.route.as_ref())
}

fn root(parents: &mut [u32], mut user: u32) -> u32 {
    while parents[user as usize] != user {
        parents[user as usize] = parents[parents[user as usize] as usize];
        user = parents[user as usize];
    }
    user
}

/// The menu's users, grouped by the first of those that they are connected with.
fn connect(problem: &Problem, menu: &Menu, first_user: &mut [u32]) -> Adjacency {
    let mut parents: Vec<u32> = (0..menu.users.len() as u32).collect();
    for (index, user) in menu.users.iter().enumerate() {
        for resource in routes(menu, user).flat_map(|route| resources(problem, &user.task, route)) {
            let first = &mut first_user[number(problem.network, resource)];
            *first = (*first).min(index as u32);
            let (own, other) = (root(&mut parents, index as u32), root(&mut parents, *first));
            parents[own.max(other) as usize] = own.min(other);
        }
    }
    let roots: Vec<u32> = (0..parents.len() as u32).map(|user| root(&mut parents, user)).collect();
    Adjacency::new(&roots, roots.len())
}

pub fn split(problem: &Problem, menu: &Menu) -> Vec<Part> {
    let mut rows = vec![NONE; 2 * problem.network.cells + problem.network.links];
    // Setting up several small parts takes longer than solving them as one, if nothing is left to search.
    let as_one = menu.choices.len() == menu.users.len() && menu.users.len() <= MAX_USERS_AS_ONE;
    let groups = if as_one {
        Adjacency::new(&[0; MAX_USERS_AS_ONE][..menu.users.len()], 1)
    } else {
        connect(problem, menu, &mut rows)
    };
    rows.fill(NONE);
    let mut builder = Builder { problem, menu, slots: rows.clone(), rows };
    let members = (0..groups.count()).map(|group| groups.of(group)).filter(|members| !members.is_empty());
    members.map(|members| builder.part(members)).collect()
}

struct Builder<'a> {
    problem: &'a Problem<'a>,
    menu: &'a Menu,
    /// By the resource's number: its row in its part, and its slot in the cell in hand.
    rows: Vec<u32>,
    slots: Vec<u32>,
}

impl Builder<'_> {
    fn part(&mut self, members: &[u32]) -> Part {
        let Self { problem, menu, .. } = *self;
        let choices = members.iter().map(|&member| menu.users[member as usize].choices.len()).sum();
        let mut part = Part {
            access: problem.access,
            rows: Vec::new(),
            resources: 0,
            cells: Vec::new(),
            users: Vec::with_capacity(members.len()),
            choices: Vec::with_capacity(choices),
            terms: Vec::with_capacity(3 * choices),
            least_j: members.iter().map(|&member| menu.least_j[member as usize]).sum(),
            is_plain: false,
        };
        let cell_of = |member: &u32| problem.network.user_cell[menu.users[*member as usize].task.index as usize];
        for neighbours in members.chunk_by(|first, second| cell_of(first) == cell_of(second)) {
            self.add_cell(&mut part, cell_of(&neighbours[0]), neighbours);
        }
        if part.has_frames() {
            place_timing_terms(&mut part);
        }
        part.resources = part.rows.len();
        part.is_plain = part.rows.iter().all(|row| matches!(row, Resource::Server(_)))
            && part.users.iter().all(|user| user.task.deadline_s.is_infinite());
        part
    }

    fn add_cell(&mut self, part: &mut Part, index: u32, members: &[u32]) {
        let users = part.users.len()..part.users.len() + members.len();
        let tasks = members.iter().map(|&member| &self.menu.users[member as usize].task);
        let mut cell = Cell { index, users, rows: Vec::new(), longest_s: longest_frame(tasks) };
        if part.access != Access::Dedicated {
            self.place(part, &mut cell, Resource::Radio(index));
        }
        for user in members.iter().map(|&member| &self.menu.users[member as usize]) {
            let first = part.choices.len();
            self.menu.choices[user.choices.clone()]
                .iter()
                .for_each(|choice| self.add_choice(part, &mut cell, &user.task, choice));
            part.users.push(User { task: user.task, choices: first..part.choices.len() });
        }
        cell.rows.iter().for_each(|&row| self.slots[number(self.problem.network, part.rows[row as usize])] = NONE);
        part.cells.push(cell);
    }

    /// A resource's row and slot, which it gets when it is first met.
    fn place(&mut self, part: &mut Part, cell: &mut Cell, resource: Resource) -> (u32, u32) {
        let number = number(self.problem.network, resource);
        if self.rows[number] == NONE {
            self.rows[number] = part.rows.len() as u32;
            part.rows.push(resource);
        }
        if self.slots[number] == NONE {
            self.slots[number] = cell.rows.len() as u32;
            cell.rows.push(self.rows[number]);
        }
        (self.rows[number], self.slots[number])
    }

    fn add_choice(&mut self, part: &mut Part, cell: &mut Cell, task: &Task, choice: &Choice) {
        let (problem, first) = (self.problem, part.terms.len());
        if let Some(route) = &choice.route {
            let bits = problem.columns[Column::TaskBits][task.index as usize];
            for resource in resources(problem, task, route) {
                let (stage, work_s) = match resource {
                    Resource::Server(_) => (Stage::Server, route.least_s[1]),
                    Resource::Link(link) => (Stage::Links, bits / problem.columns[Column::CapacityBps][link as usize]),
                    _ => (Stage::Radio, task.radio.work_s(&task.relaxed, route.window_s)),
                };
                let (price, slot) = self.place(part, cell, resource);
                part.terms.push(Term { price, slot, stage, work_s });
            }
        }
        let timing = [(Stage::Room, task.deadline_s.is_finite()), (Stage::Wait, task.delay_weight > 0.0)];
        for (stage, _) in timing.into_iter().filter(|&(_, matters)| matters && part.access == Access::Tdma) {
            part.terms.push(Term { price: NONE, slot: NONE, stage, work_s: 0.0 });
        }
        part.choices.push(Choice { user: part.users.len() as u32, terms: first..part.terms.len(), ..*choice });
    }
}

/// Their prices and slots follow the shared ones, which are all known only at the end.
fn place_timing_terms(part: &mut Part) {
    let first_price = part.room_price(0) as u32;
    for cell in &part.cells {
        for choice in part.users[cell.users.clone()].iter().flat_map(|user| &part.choices[user.choices.clone()]) {
            for term in part.terms[choice.terms.clone()].iter_mut().filter(|term| term.price == NONE) {
                let offset = u32::from(term.stage == Stage::Wait);
                (term.price, term.slot) = (first_price + 2 * choice.user + offset, cell.rows.len() as u32 + 1 + offset);
            }
        }
    }
}

/// A frame ends by each sender's deadline. And airtime costs at least any sender's `delay_weight`,
/// so no slot is longer than its user's relaxed upload.
fn longest_frame<'a>(tasks: impl Iterator<Item = &'a Task>) -> f64 {
    let (mut slots_s, mut deadline_s) = (0.0, 0.0f64);
    for task in tasks {
        (slots_s, deadline_s) = (slots_s + task.relaxed.seconds.min(task.deadline_s), deadline_s.max(task.deadline_s));
    }
    // The margin leaves the iteration an interior.
    1.01 * deadline_s.min(slots_s)
}
