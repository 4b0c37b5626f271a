//! The initial point. A cold start makes it by price adjustment (tatonnement): users move towards their best responses,
//! and prices towards filling their resources. A warm start takes an earlier solution. Both then centre every pair.

use crate::block::{Block, CUBIC, DROPPED, LINEAR, SEGMENTS, UserData, total};
use crate::iterate::{FlowVariables, Iterate, Segment, UserVariables, each_coupling_row};
use crate::pair::{Pair, Usage, inv};
use crate::residuals::View;
use crate::routes::{Accuracy, UnitCosts};
use crate::solver::{BlockWorkspace, Solver, each_block, each_view, sum_blocks};
use crate::tuning::{Policy, TUNING};
use coopmec_model::{allocation::Allocation, resource::Resource};
use coopmec_numerics::lanes::Lanes;

impl<V: Lanes> Solver<'_, V> {
    pub fn start_cold(&mut self, policy: Policy) {
        self.reset();
        self.move_inside(None, TUNING.cold_price);
        for _ in 0..policy.rounds {
            if self.termination.should_stop() {
                break;
            }
            self.update_blocks(Some(Accuracy::ROUGH), None);
            each_block!(self, |work, lane_map| {
                let BlockWorkspace { block, iterate, costs, loads, .. } = work;
                best_response(block, costs, iterate);
                loads.update(lane_map, block, costs, iterate.bits());
                for (row, vars) in iterate.users.iter_mut().enumerate() {
                    vars.band.adjust(Usage::scaled(loads.bands[row], V::zero()));
                    if block.has_power_cap {
                        vars.power.adjust(Usage::scaled(loads.powers[row], V::zero()));
                    }
                }
            });
            let space = &mut *self.space;
            sum_blocks(self.layout, &space.blocks, |work| &work.loads.coupling.by_resource, &mut space.coupling.loads);
            each_coupling_row!(space.coupling, |_, pair, usage| pair.adjust(usage));
            self.price_rate_caps(policy);
        }
        self.centre(policy);
    }

    /// The values of `earlier` may be anything.
    pub fn start_warm(&mut self, policy: Policy, earlier: &Allocation) {
        let network = self.model.network;
        self.reset();
        self.set_prices(&|resource| match (resource, resource.index() as usize) {
            (Resource::Server(_), cell) => earlier.cells[cell].server_price,
            (Resource::Link(_), link) => earlier.link_prices.get(link).copied().unwrap_or(0.0),
            (Resource::Radio(_), cell) => earlier.users[network.members.of(cell)[0] as usize].band_price,
            (Resource::Band(_), user) => earlier.users[user].band_price,
            (Resource::Power(_), user) => earlier.users[user].power_price,
            (Resource::Tasks(_) | Resource::Senders(_), _) => 0.0,
        });
        for (flow, path_index) in earlier.flows_with_paths(network) {
            let ((block, row, lane), bits) = (self.locate(flow.user as usize), flow.result.bits);
            let BlockWorkspace { block, iterate, .. } = &mut self.space.blocks[block];
            iterate.row_mut(block, row).1[path_index].bits.as_array_mut()[lane] +=
                if bits > 0.0 && bits < 1e100 { bits } else { 0.0 };
        }
        self.move_inside(Some(policy.initial_barrier), policy.initial_barrier * TUNING.min_price);
        self.update_blocks(Some(Accuracy::for_step(policy.initial_barrier)), None);
        self.price_rate_caps(policy);
        self.centre(policy);
    }

    #[inline(never)]
    fn reset(&mut self) {
        self.space.coupling.prices.fill(0.0);
        self.set_weights(0.0, 1.0);
        each_block!(self, |work, _| {
            let (zero, absent) = (V::zero(), Pair::absent());
            work.costs.reset(&work.block);
            work.iterate.flows.fill(FlowVariables { bits: zero, reduced_cost: V::one(), rate: absent });
            work.iterate.users.fill(UserVariables { band: absent, power: absent, ..Default::default() });
        });
    }

    /// Moves the bits inside their bounds, and raises each price times its capacity to this `share` of its weight.
    #[inline(never)]
    fn move_inside(&mut self, margin: Option<f64>, share: f64) {
        each_block!(self, |work, _| spread_bits(&work.block, &mut work.iterate, margin));
        self.evaluate(1.0, false);
        each_view!(self, |work, view| raise_prices(view, &mut work.iterate, share));
        each_coupling_row!(self.space.coupling, |_, pair, usage| {
            let min_price = usage.weight * share * usage.capacity.recip_or_zero();
            pair.multiplier = min_price.only_if_positive(pair.multiplier.max(min_price));
        });
    }

    #[inline(never)]
    fn price_rate_caps(&mut self, policy: Policy) {
        each_view!(self, |work, view| price_rate_caps(
            view,
            &mut work.iterate,
            policy.initial_barrier * TUNING.min_price
        ));
    }

    #[inline(never)]
    fn centre(&mut self, policy: Policy) {
        let residuals = self.evaluate(policy.initial_barrier, true);
        if policy.equal_weights {
            self.set_weights(residuals.mean_priced_cost(), 1.0);
            self.evaluate(policy.initial_barrier, false);
        }
        each_view!(self, |work, view| centre(view, &mut work.iterate, policy));
        each_coupling_row!(self.space.coupling, |_, pair, usage| pair.centre(usage, policy.initial_barrier));
    }
}

/// Sends `sent` bits of the phone's two segments, but stays these shares of their widths from the two bounds.
#[inline(always)]
fn set_segments<V: Lanes>(vars: &mut UserVariables<V>, user: &UserData<V>, sent: [V; 2], margins: [f64; 2]) {
    for (segment, sent) in [CUBIC, LINEAR].into_iter().zip(sent) {
        let width = user.widths[segment];
        let sent = sent.max(width * margins[0]).min(width * (1.0 - margins[1]));
        vars.segments[segment] = Segment::new(width, sent, width - sent);
    }
}

/// Drops `odds` bits for each one of that segment that is sent. Either part may be far below the other's rounding.
#[inline(always)]
fn set_dropped<V: Lanes>(vars: &mut UserVariables<V>, user: &UserData<V>, odds: V) {
    let (width, odds) = (user.widths[DROPPED], odds.at_least(1e-100).at_most(1e20));
    let sent = width / (odds + 1.0);
    vars.segments[DROPPED] = Segment::new(width, sent, sent * odds);
}

#[inline(always)]
fn sent<V: Lanes>(flows: &[FlowVariables<V>]) -> V {
    total(flows.iter().map(|flow| &flow.bits))
}

/// Scales a row's flows so that they add up to what it offloads.
#[inline(always)]
fn balance<V: Lanes>(vars: &UserVariables<V>, user: &UserData<V>, flows: &mut [FlowVariables<V>]) {
    let (offloaded, inv_total) = (vars.offloaded(user), inv(sent(flows)));
    for flow in flows {
        flow.bits = flow.bits * inv_total * offloaded;
    }
}

/// Without a `margin`, spreads half of what each user may send evenly. With one, keeps the bits that far inside.
#[inline(always)]
fn spread_bits<V: Lanes>(block: &Block<V>, iterate: &mut Iterate<V>, margin: Option<f64>) {
    for (row, user) in block.users.iter().enumerate() {
        let (vars, flows) = iterate.row_mut(block, row);
        let unforced = sent(flows) - user.phone.min_sent;
        let optional = unforced - user.widths[DROPPED];
        set_segments(vars, user, [optional, optional - user.widths[CUBIC]], [margin.unwrap_or(0.5); 2]);
        if block.has_segment[DROPPED] {
            // A high drop price must not swell the user's weight, so the dropped bits cost no more than the others.
            let other_cost = vars.energy_derivatives(user, CUBIC).0;
            let bit_cost = other_cost + user.bit.energy + inv(user.phone.max_sent) * block.min_weight;
            let even_odds = (bit_cost / user.phone.drop_price).at_most(1.0);
            let odds = match margin {
                Some(margin) => (-optional * inv(unforced)).max(even_odds * margin).at_most(1.0 / margin),
                None => even_odds,
            };
            set_dropped(vars, user, odds);
        }
        let min_bits = vars.offloaded(user) * user.inv_routes * margin.unwrap_or(1.0);
        for (flow, inv_window) in flows.iter_mut().zip(&block.inv_windows[block.routes_of(row)]) {
            flow.bits = inv_window.only_if_positive(flow.bits.max(min_bits));
        }
        balance(vars, user, flows);
    }
}

/// Prices every band, power cap and cap on a rate at this `share` of its weight, or keeps a higher price.
#[inline(always)]
fn raise_prices<V: Lanes>(view: View<V>, iterate: &mut Iterate<V>, share: f64) {
    let View { block, weights, .. } = view;
    for (row, user) in block.users.iter().enumerate() {
        let ((vars, flows), power) = (iterate.row_mut(block, row), user.bit.power.only_if_positive(weights.users[row]));
        for (pair, weight) in [(&mut vars.band, weights.bands[row]), (&mut vars.power, power)] {
            pair.multiplier = weight.only_if_positive(pair.multiplier.max(weight * share));
        }
        let weight = weights.of_flows(block, row).flow * share;
        for (route, flow) in view.routes(row).zip(flows) {
            flow.rate.multiplier = route.if_open(weight) * route.path.inv_rate;
        }
    }
}

/// Each user moves halfway, in logarithms, to its best response to the unit costs.
#[inline(always)]
fn best_response<V: Lanes>(block: &Block<V>, costs: &UnitCosts<V>, iterate: &mut Iterate<V>) {
    let (sent_margin, local_margin) = TUNING.segment_margins;
    for (row, user @ UserData { phone, widths, .. }) in block.users.iter().enumerate() {
        let (vars, flows) = iterate.row_mut(block, row);
        let cheapest = costs.cheapest(block, row).at_least(block.min_weight * 1e-3).at_most(1e300);
        let cubic = phone.bits - (cheapest * phone.inv_triple_cubic).sqrt().min(phone.bits) - user.served;
        let mut best = [cubic, widths[LINEAR] * (phone.linear_slope() * inv(phone.linear_slope() + cheapest))];
        // A user with costly routes keeps sending so few bits that they cost a small share of its phone's energy.
        let min_share = (phone.marginal_energy(user.served) * inv(cheapest)).at_most(1.0) * sent_margin;
        for (segment, best) in [CUBIC, LINEAR].into_iter().zip(&mut best) {
            if block.has_segment[segment] {
                let inside = best.max(widths[segment] * min_share).min(widths[segment] * (1.0 - local_margin));
                *best = inside.sqrt() * vars.segments[segment].lower.slack.sqrt();
            }
        }
        set_segments(vars, user, best, [1e-20, local_margin]);
        if block.has_segment[DROPPED] {
            let Segment { lower, upper } = vars.segments[DROPPED];
            set_dropped(vars, user, (upper.slack / lower.slack).sqrt() * (cheapest / phone.drop_price).sqrt());
        }
        let min_bits = sent(flows) * user.inv_routes * TUNING.min_flow;
        for (flow, cost) in flows.iter_mut().zip(&costs.all[block.routes_of(row)]) {
            let ratio = (cheapest * inv(cost.value)).at_most(1.0).at_least(1e-10);
            flow.bits = flow.bits.only_if_positive(flow.bits.max(min_bits) * ratio * ratio);
        }
        balance(vars, user, flows);
    }
}

/// Gives each cap on a rate the price at which its flow would just meet it, but at least `share` of its weight.
#[inline(always)]
fn price_rate_caps<V: Lanes>(view: View<V>, iterate: &mut Iterate<V>, share: f64) {
    let max_time = 1.0 - share.sqrt();
    for row in 0..view.block.users.len() {
        let ((vars, flows), weight) = (iterate.row_mut(view.block, row), view.weights.of_flows(view.block, row).flow);
        for (route, flow) in view.routes(row).zip(flows) {
            if route.path.has_rate_cap {
                let [server, links, upload] = route.cost.payments(&route.duals(vars, flow));
                // The links' share of the window, and with it the ratio of their root to that of the other stages.
                let time = (flow.bits * route.path.inv_rate * route.inv_window).at_most(max_time);
                let others = (server + upload) * time * (V::one() - time).recip();
                let price = others * inv((server + links + upload) * route.inv_window) * others - route.prices.links;
                let min_price = route.if_open(weight * share) * route.path.inv_rate;
                flow.rate.multiplier = min_price.only_if_positive(price.max(min_price));
            }
        }
    }
}

/// Sets `nu` a little below the cheapest unit cost, and completes every pair.
#[inline(always)]
fn centre<V: Lanes>(
    view: View<V>,
    iterate: &mut Iterate<V>,
    Policy { initial_barrier: barrier, nu_margin, .. }: Policy,
) {
    let View { block, costs, weights, .. } = view;
    for (row, user) in block.users.iter().enumerate() {
        let ((vars, flows), target) = (iterate.row_mut(block, row), weights.users[row] * barrier);
        let (cheapest, min_margin) = (costs.cheapest(block, row), target * inv(user.phone.max_sent) * nu_margin);
        vars.nu = user.phone.max_sent.only_if_positive(cheapest - (cheapest * nu_margin).max(min_margin));
        vars.band.centre(Usage::scaled(V::zero(), weights.bands[row]), barrier);
        vars.power.centre(Usage::scaled(V::zero(), weights.powers[row]), barrier);
        for segment in (0..SEGMENTS).filter(|&segment| block.has_segment[segment]) {
            let gain = vars.energy_derivatives(user, segment).0 - vars.nu;
            let Segment { lower, upper } = &mut vars.segments[segment];
            for (pair, gain) in [(lower, -gain), (upper, gain)] {
                pair.multiplier = user.widths[segment].only_if_positive(target * inv(pair.slack) + gain.at_least(0.0));
            }
        }
        let weights = weights.of_flows(block, row);
        for (route, flow) in view.routes(row).zip(flows) {
            // A flow that is costly but not yet small starts centred, with a residual in place of a large product.
            let centred = weights.flow * barrier * inv(flow.bits);
            flow.reduced_cost = route.inv_window.if_positive((route.cost.value - vars.nu).min(centred), V::one());
            flow.rate.centre(weights.rate_usage(route, flow), barrier);
        }
    }
}
