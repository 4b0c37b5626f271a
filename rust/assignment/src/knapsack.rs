//! The multiple-choice knapsack problem with real weights, by dominance lists (Nemhauser and Ullmann) that Dantzig's
//! bound prunes. No weight is rounded.

use crate::tuning::TUNING;
use coopmec_numerics::adjacency::NONE;

#[derive(Clone, Copy, Debug)]
pub struct Item {
    /// The caller's name for it.
    pub id: u32,
    pub weight: f64,
    pub profit: f64,
}

/// Items of which at most one is taken. For the bound it is one item with their greatest profit and greatest
/// efficiency.
#[derive(Clone, Copy)]
struct Group {
    /// Its items, of which the first is the most efficient.
    items: (u32, u32),
    efficiency: f64,
    profit: f64,
}

/// Sums over the groups before one.
#[derive(Clone, Copy, Default)]
struct Prefix {
    weight: f64,
    profit: f64,
    /// The profit of their most efficient items, which weigh no more than `weight`.
    attained: f64,
    /// That of the group itself.
    efficiency: f64,
}

/// A group in the order of their least weights.
struct LeastWeight {
    group: usize,
    weight: f64,
    profit: f64,
    /// The profit of this group and all lighter ones.
    total: f64,
}

#[derive(Clone, Copy)]
struct State {
    weight: f64,
    profit: f64,
    /// Its last entry in the trail.
    last: u32,
}

/// A problem and the memory to solve it. Reuse one for many problems.
#[derive(Default)]
pub struct Knapsack {
    items: Vec<Item>,
    groups: Vec<Group>,
    prefixes: Vec<Prefix>,
    states: Vec<State>,
    bounds: Vec<f64>,
    by_weight: Vec<LeastWeight>,
    merged: Vec<State>,
    extended: Vec<State>,
    /// Linked lists of taken items: an item, and the entry before it.
    trail: Vec<(u32, u32)>,
    taken: Vec<u32>,
    /// The work of all solves so far, in the units of [`crate::Settings::work_limit`].
    pub work: u64,
}

impl Knapsack {
    /// Removes all items.
    pub fn clear(&mut self) {
        self.items.clear();
        self.groups.clear();
    }

    /// Adds items of which at most one may be taken. Those without profit are ignored.
    pub fn add_group(&mut self, items: impl IntoIterator<Item = Item>) {
        let first = self.items.len();
        let (mut efficiency, mut profit) = (0.0, 0.0);
        for item in items.into_iter().filter(|item| item.profit > 0.0) {
            self.items.push(item);
            profit = item.profit.max(profit);
            let own = item.profit / item.weight;
            if own > efficiency {
                efficiency = own;
                let last = self.items.len() - 1;
                self.items.swap(first, last);
            }
        }
        if efficiency > 0.0 {
            self.groups.push(Group { items: (first as u32, self.items.len() as u32), efficiency, profit });
        }
    }

    /// The ids of the best set that the last solve found.
    pub fn taken(&self) -> &[u32] {
        &self.taken
    }

    /// Returns an upper bound on the profit within `capacity`, which is at least 0. The bound is the profit of
    /// [`Self::taken`], unless the lists grew too long and were cut.
    pub fn solve(&mut self, capacity: f64) -> f64 {
        self.solve_within(capacity, 0.0, 0.0)
    }

    /// The same, but it looks only for sets that beat both `floor` and the best so far by `tolerance`.
    pub fn solve_within(&mut self, capacity: f64, floor: f64, tolerance: f64) -> f64 {
        self.sort();
        self.trail.clear();
        self.by_weight.clear();
        self.states.clear();
        self.states.push(State { weight: 0.0, profit: 0.0, last: NONE });
        // The best set is a state, and the most efficient item of each group in a range.
        let (mut best, mut best_set) = (floor, (NONE, 0..0));
        let mut pruned = floor;
        for next in 0..=self.groups.len() {
            self.list_by_weight(next);
            self.work += 20 + 12 * self.states.len() as u64;
            self.bounds.clear();
            let (prefixes, base) = (&self.prefixes, self.prefixes[next]);
            let (mut end, mut light) = (next, self.by_weight.len());
            end += prefixes[next + 1..].partition_point(|sum| sum.weight <= base.weight + capacity);
            for index in 0..self.states.len() {
                let state = self.states[index];
                let room = capacity - state.weight;
                while end > next && prefixes[end].weight > base.weight + room {
                    end -= 1;
                }
                let sum = prefixes[end];
                let attained = state.profit + (sum.attained - base.attained);
                if attained > best {
                    (best, best_set) = (attained, (state.last, next..end));
                }
                // Dantzig's bound, or else the profit of all groups that would fit by themselves.
                let mut gain = sum.profit - base.profit + (base.weight + room - sum.weight) * sum.efficiency;
                while light > 1 && self.by_weight[light - 1].weight > room {
                    light -= 1;
                }
                if light > 0 {
                    gain = gain.min(self.by_weight[light - 1].total);
                }
                if state.profit + gain > best + tolerance {
                    self.states[self.bounds.len()] = state;
                    self.bounds.push(state.profit + gain);
                } else {
                    pruned = pruned.max(state.profit + gain);
                }
            }
            self.states.truncate(self.bounds.len());
            if self.states.len() > TUNING.max_states {
                pruned = pruned.max(self.keep_most_promising());
            }
            if self.states.is_empty() || next == self.groups.len() {
                break;
            }
            self.extend(self.groups[next], capacity);
        }
        let (mut last, rest) = best_set;
        self.taken.clear();
        self.taken.extend(self.groups[rest].iter().map(|group| self.items[group.items.0 as usize].id));
        while let Some(&(id, before)) = self.trail.get(last as usize) {
            self.taken.push(id);
            last = before;
        }
        best.max(pruned)
    }

    fn sort(&mut self) {
        self.groups.sort_by(|a, b| b.efficiency.total_cmp(&a.efficiency));
        self.prefixes.clear();
        let mut sum = Prefix::default();
        for group in &self.groups {
            self.prefixes.push(Prefix { efficiency: group.efficiency, ..sum });
            sum.weight += group.profit / group.efficiency;
            sum.profit += group.profit;
            sum.attained += self.items[group.items.0 as usize].profit;
        }
        self.prefixes.push(sum);
        self.work += 50 + 25 * self.groups.len() as u64;
    }

    /// Lists the groups from `next` on by their least weight, once there are enough states to pay for it.
    fn list_by_weight(&mut self, next: usize) {
        if self.by_weight.is_empty() && self.states.len() > TUNING.min_states_for_weights {
            let light = |(index, group): (usize, &Group)| {
                let items = &self.items[group.items.0 as usize..group.items.1 as usize];
                let weight = items.iter().map(|item| item.weight).fold(f64::MAX, f64::min);
                LeastWeight { group: index, weight, profit: group.profit, total: 0.0 }
            };
            self.by_weight.push(LeastWeight { group: usize::MAX, weight: -1.0, profit: 0.0, total: 0.0 });
            self.by_weight.extend(self.groups.iter().enumerate().skip(next).map(light));
            self.by_weight.sort_by(|a, b| a.weight.total_cmp(&b.weight));
        }
        let mut total = 0.0;
        self.by_weight.retain_mut(|light| {
            total += if light.group >= next { light.profit } else { 0.0 };
            light.total = total;
            light.group >= next
        });
        self.work += 2 * self.by_weight.len() as u64;
    }

    /// Halves the list, and returns the greatest bound of the states that it drops.
    fn keep_most_promising(&mut self) -> f64 {
        let median = *self.bounds.clone().select_nth_unstable_by(self.bounds.len() / 2, f64::total_cmp).1;
        let mut bounds = self.bounds.iter();
        self.states.retain(|_| bounds.next().is_some_and(|&bound| bound > median));
        median
    }

    /// Merges the states with their extensions by each item of a group. The list stays sorted by weight and by profit.
    fn extend(&mut self, group: Group, capacity: f64) {
        let items = &self.items[group.items.0 as usize..group.items.1 as usize];
        for (index, item) in items.iter().enumerate() {
            let others = if index == 0 { &self.states } else { &self.extended };
            let (mut other, mut most) = (0, -1.0);
            self.merged.clear();
            for state in self.states.iter().take_while(|state| state.weight + item.weight <= capacity) {
                let (weight, profit) = (state.weight + item.weight, state.profit + item.profit);
                while let Some(&lighter) = others.get(other).filter(|other| other.weight <= weight) {
                    if lighter.profit > most {
                        most = lighter.profit;
                        self.merged.push(lighter);
                    }
                    other += 1;
                }
                if profit > most {
                    most = profit;
                    self.merged.pop_if(|last| last.weight == weight);
                    self.merged.push(State { weight, profit, last: self.trail.len() as u32 });
                    self.trail.push((item.id, state.last));
                }
            }
            self.merged.extend(others[other..].iter().skip_while(|other| other.profit <= most));
            std::mem::swap(&mut self.merged, &mut self.extended);
        }
        std::mem::swap(&mut self.states, &mut self.extended);
    }
}
