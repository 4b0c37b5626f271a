//! Identical users and identical servers, for orbital branching.
//!
//! Two of them are in one *orbit* at a node if exchanging them maps the node to itself. Either some member of an orbit
//! makes a choice, and then by symmetry a given one does, or none makes it.

use super::options::OptionSet;
use crate::component::Component;
use crate::cost::TermKind;
use crate::dual::Bounds;
use coopmec_numerics::adjacency::Adjacency;
use std::collections::HashMap;
use std::hash::Hash;

/// A user or a server.
#[derive(Clone, Default)]
struct Member {
    /// In the same order for all members of a class.
    options: Vec<usize>,
    /// The cardinality constraints that count only a server's own options.
    counts: Vec<usize>,
}

/// The members of one kind that are identical to another.
#[derive(Clone, Default)]
struct Classes {
    classes: Vec<Vec<Member>>,
    /// The class, the member, and the position there of an option and of a count.
    of_option: HashMap<usize, [usize; 3]>,
    of_count: HashMap<usize, [usize; 3]>,
}

impl Classes {
    fn new<Key: Hash + Eq>(members: impl Iterator<Item = (Key, Member)>) -> Self {
        let (mut indices, mut all) = (HashMap::new(), Self::default());
        for (key, member) in members {
            let class = *indices.entry(key).or_insert(all.classes.len());
            all.classes.resize(all.classes.len().max(class + 1), Vec::new());
            all.classes[class].push(member);
        }
        all.classes.retain(|class| class.len() > 1);
        for (class, members) in all.classes.iter().enumerate() {
            for (index, Member { options, counts }) in members.iter().enumerate() {
                all.of_option.extend(options.iter().zip(0..).map(|(&own, position)| (own, [class, index, position])));
                all.of_count.extend(counts.iter().zip(0..).map(|(&own, position)| (own, [class, index, position])));
            }
        }
        all
    }

    fn orbit(&self, [class, index, _]: [usize; 3], open: &OptionSet, bounds: &Bounds) -> impl Iterator<Item = &Member> {
        let own = &self.classes[class][index];
        self.classes[class].iter().filter(move |other| {
            own.options.iter().zip(&other.options).all(|(&own, &other)| open.contains(own) == open.contains(other))
                && own.counts.iter().zip(&other.counts).all(|(&own, &other)| bounds.counts[own] == bounds.counts[other])
        })
    }

    fn option_orbit(&self, option: usize, open: &OptionSet, bounds: &Bounds) -> Vec<usize> {
        let Some(&place) = self.of_option.get(&option) else { return vec![option] };
        self.orbit(place, open, bounds).map(|member| member.options[place[2]]).collect()
    }
}

#[derive(Clone, Default)]
pub struct Symmetry {
    users: Classes,
    servers: Classes,
}

impl Symmetry {
    pub fn new(component: &Component) -> Self {
        let users = component.users.iter().enumerate().map(|(index, user)| {
            let weights = [user.delay_weight, user.idle_weight, user.deadline_s].map(f64::to_bits);
            let mut key = Vec::from_iter(weights.into_iter().chain([component.cell_of(index) as u64]));
            user.options.clone().for_each(|option| describe(component, option, |row| row, &mut key));
            (key, Member { options: user.options.clone().collect(), counts: Vec::new() })
        });
        Self { users: Classes::new(users), servers: Classes::new(servers(component)) }
    }

    pub fn exists(&self) -> bool {
        !(self.users.classes.is_empty() && self.servers.classes.is_empty())
    }

    /// The options that are equivalent to this one at a node, itself among them.
    pub fn option_orbit(&self, option: usize, open: &OptionSet, bounds: &Bounds) -> impl Iterator<Item = usize> {
        self.users
            .option_orbit(option, open, bounds)
            .into_iter()
            .flat_map(|own| self.servers.option_orbit(own, open, bounds))
    }

    /// The same for a cardinality constraint.
    pub fn count_orbit(&self, count: usize, open: &OptionSet, bounds: &Bounds) -> Vec<usize> {
        let Some(&place) = self.servers.of_count.get(&count) else { return vec![count] };
        self.servers.orbit(place, open, bounds).map(|member| member.counts[place[2]]).collect()
    }
}

/// Each server with its key. The rows that only its options use, such as a link to it, are exchanged with it.
fn servers(component: &Component) -> impl Iterator<Item = (Vec<u64>, Member)> {
    let options = 0..component.options.len();
    let mut owners = vec![None; component.rows()];
    for option in options.clone() {
        for term in component.terms_of(option).iter().filter(|term| term.dual < component.rows()) {
            let server = component.server_row(option).filter(|_| term.kind != TermKind::Radio);
            owners[term.dual] =
                Some(owners[term.dual].map_or(server, |owner: Option<usize>| owner.filter(|_| owner == server)));
        }
    }
    let pairs = options.filter_map(|option| Some((component.server_row(option)? as u32, option as u32)));
    let by_server = Adjacency::of_pairs(pairs, component.resources.len());
    (0..component.resources.len()).filter_map(move |server| {
        let options = Vec::from_iter(by_server.of(server).iter().map(|&option| option as usize));
        let (mut key, mut own_rows) = (Vec::new(), Vec::new());
        for &option in &options {
            let name = |row: usize| {
                if owners[row] != Some(Some(server)) {
                    return row;
                }
                own_rows.extend((!own_rows.contains(&row)).then_some(row));
                component.rows() + own_rows.iter().take_while(|&&own| own != row).count()
            };
            key.push(component.options[option].user as u64);
            describe(component, option, name, &mut key);
        }
        key.extend(own_rows.iter().map(|&row| component.capacity(row).to_bits()));
        let offsets = own_rows.iter().filter_map(|row| row.checked_sub(component.resources.len()));
        let counts = Vec::from_iter(offsets.filter(|offset| offset % 2 == 0).map(|offset| offset / 2));
        // A bound that was branched on says nothing of the problem's own limit.
        key.extend(counts.iter().map(|&count| component.counts[count].max.to_bits()));
        (!options.is_empty()).then_some((key, Member { options, counts }))
    })
}

/// Appends all that an option's cost and constraints depend on, apart from its user's weights.
fn describe(component: &Component, option: usize, mut name: impl FnMut(usize) -> usize, key: &mut Vec<u64>) {
    let own = &component.options[option];
    key.extend([own.terms.len() as u64, u64::from(own.sends()), own.fixed_j.to_bits()]);
    if let Some(route) = own.route() {
        let times = [route.window_s].into_iter().chain(route.min_s).chain(route.alone_s);
        key.extend(times.chain(component.channels[route.channel].radio.parameters()).map(f64::to_bits));
    }
    for term in component.terms_of(option).iter().filter(|term| term.dual < component.rows()) {
        key.extend([name(term.dual) as u64, term.coefficient.to_bits()]);
    }
}
