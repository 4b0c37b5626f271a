//! Turns a point into an allocation that meets every constraint.
//!
//! Idle flows are dropped, and each resource is shared out in full, in proportion to what the other flows ask of
//! it. An upload takes the time that links and server leave, at the power that it then needs.

use crate::loads::Loads;
use crate::newton::Scene;
use crate::pair::per;
use crate::point::{Part, Point};
use crate::quote::{BAND, LINKS, POWER, SERVER};
use crate::quotes::terms;
use crate::start::total;
use crate::wiring::ByRoute;
use coopmec_floor::kernel::radio::{Efficiency, MOST_NATS};
use coopmec_floor::lanes::memory::gather;
use coopmec_floor::lanes::{Lanes, WIDTH};
use coopmec_floor::layout::Shape;
use coopmec_floor::model::allocation::{SHARE_FIELDS, Share};
use std::f64::consts::LN_2;

/// A forced user's power may be cut by this share to meet its cap, without sending less.
const TOLERANCE: f64 = 1e-10;

/// Which flows are dropped.
#[derive(Clone, Copy, PartialEq)]
pub enum Cut {
    /// Those that the path is driving to 0.
    Idle,
    Nothing,
    /// All of those users who need not send.
    Voluntary,
}

pub struct Finish<V> {
    /// For each row and route, and for each row.
    bits: Vec<V>,
    pub offloaded: Vec<V>,
    pub loads: Loads<V>,
    fullness: Vec<V>,
    fullest: ByRoute<V>,
    /// One row's flows, in the order of [`SHARE_FIELDS`].
    shares: Vec<[V; SHARE_FIELDS.len()]>,
    /// The flows with their routes, by row and lane; and where each user's end.
    flows: Vec<(u32, Share)>,
    ends: Vec<u32>,
    /// Infinite if the point is too far from feasible.
    pub cost: f64,
}

impl<V: Lanes> Finish<V> {
    pub fn new(shape: &Shape) -> Self {
        let (rows, routes, zero) = (shape.users.len(), shape.routes.len(), V::zero());
        Self {
            bits: vec![zero; rows * routes],
            offloaded: vec![zero; rows],
            loads: Loads::new(shape),
            fullness: vec![zero; shape.resources.len()],
            fullest: ByRoute::new(shape),
            shares: vec![[zero; SHARE_FIELDS.len()]; routes],
            flows: Vec::with_capacity(2 * rows * WIDTH),
            ends: vec![0; rows * WIDTH + 1],
            cost: 0.0,
        }
    }

    pub fn flow_count(&self) -> usize {
        self.flows.len()
    }

    /// The flows of the user at this row times the lane width plus its lane.
    pub fn flows_of(&self, place: usize) -> &[(u32, Share)] {
        &self.flows[self.ends[place] as usize..self.ends[place + 1] as usize]
    }

    /// Keeps the flows that take a larger share of the task, or of some resource, than their regret is of their cost.
    #[inline(always)]
    fn drop_idle(&mut self, scene: Scene<V>, point: &Point<V>, row: usize) {
        let (sheet, user) = (scene.sheet, &scene.sheet.users[row]);
        let per_task = per(user.phone.most);
        let mut largest = V::zero();
        for &bits in &point.bits[sheet.routes_of(row)] {
            largest = largest.max(bits);
        }
        for ((route, place), path) in sheet.routes_of(row).enumerate().zip(&sheet.paths) {
            let (bits, quote) = (point.bits[place], &scene.quotes.all[place]);
            let narrowest = self.fullest.links[route].max(path.rate.recip_or_zero());
            let [server, links, radio] = quote.stages(&scene.quotes.prices(point, row, route));
            let wired =
                (quote.uses[SERVER] * self.fullest.servers[route] * server).max(quote.uses[LINKS] * narrowest * links);
            let share = (per_task * quote.cost).max(wired).max(quote.uses[BAND].max(quote.uses[POWER]) * radio);
            let forced = user.phone.least.if_positive(bits.if_less(largest, V::zero(), bits), V::zero());
            self.bits[place] = point.regrets[place].if_less(share * bits, bits, forced);
        }
    }

    /// Chooses each flow's bits. `per_capacities` has an entry for each shared resource.
    #[inline(always)]
    pub fn choose(&mut self, scene: Scene<V>, point: &Point<V>, per_capacities: &[f64], cut: Cut) {
        self.find_fullest(scene, per_capacities);
        self.bits.copy_from_slice(&point.bits);
        for (row, user) in scene.sheet.users.iter().enumerate() {
            if cut == Cut::Idle {
                self.drop_idle(scene, point, row);
            }
            let (flows, phone) = (&mut self.bits[scene.sheet.routes_of(row)], &user.phone);
            let sent = total(flows);
            let offloaded = match cut {
                Cut::Idle => sent.if_positive(snapped(scene, point, row, sent), V::zero()),
                Cut::Nothing => sent,
                Cut::Voluntary => phone.least,
            };
            self.offloaded[row] = offloaded.max(phone.least).min(phone.most);
            for bits in flows {
                *bits = *bits / sent.at_least(f64::MIN_POSITIVE) * self.offloaded[row];
            }
        }
        self.loads.measure(scene.sheet, scene.quotes, &self.bits);
    }

    /// Gives each route its server's value, and the largest of its links'.
    #[inline(always)]
    fn find_fullest(&mut self, scene: Scene<V>, values: &[f64]) {
        for (value, resources) in self.fullness.iter_mut().zip(&scene.shape.resources) {
            *value = gather(values, resources);
        }
        scene.sheet.wiring.spread(&self.fullness, &mut self.fullest, false);
    }

    /// Fills `shares`. Returns the weighted energy of the uploads, their share of the power cap, and the fees.
    #[inline(always)]
    fn share_row(&mut self, scene: Scene<V>, row: usize) -> [V; 3] {
        let (sheet, user, zero, endless) = (scene.sheet, &scene.sheet.users[row], V::zero(), V::splat(f64::INFINITY));
        let [mut energy, mut power, mut fees] = [zero; 3];
        for ((route, place), path) in sheet.routes_of(row).enumerate().zip(&sheet.paths) {
            let (bits, uses) = (self.bits[place], &scene.quotes.all[place].uses);
            self.shares[route][0] = bits;
            if !bits.any_above(0.0) {
                continue;
            }
            let hz = bits * uses[SERVER] / self.fullest.servers[route];
            let rate = self.fullest.links[route].if_positive(bits * uses[LINKS] / self.fullest.links[route], endless);
            let rate = path.rate.if_positive(rate.min(path.rate), rate);
            let slot = user.deadline - path.latency - bits / rate - bits * user.cycles / hz;
            let slice = bits * uses[BAND] / self.loads.bands[row];
            let nats = bits * user.airtime / (slot * slice);
            let snr = Efficiency::at(nats.at_least(0.0).at_most(MOST_NATS)).snr;
            let possible = slot.if_positive(nats.if_less(V::splat(MOST_NATS), nats, zero), zero);
            let effort = bits.if_positive(possible.if_positive(bits * (snr / nats), endless), zero);
            energy += effort * user.energy;
            power += bits.if_positive(effort * user.draw / slot, zero);
            fees += bits * terms(sheet, row, route).fee;
            self.shares[route] = [bits, hz, rate, slot, slice * LN_2 / user.airtime, slice * user.noise * snr];
        }
        [energy, power, fees]
    }

    #[inline(never)]
    fn list_flows(&mut self, row: usize, fewer_bits: &V, less_power: &V) {
        for lane in 0..WIDTH {
            for (route, values) in self.shares.iter().enumerate().filter(|(_, values)| values[0].lane(lane) > 0.0) {
                let mut share = Share::from_fn(|field| values[field].lane(lane));
                share.bits *= fewer_bits.lane(lane);
                share.power_w *= less_power.lane(lane);
                self.flows.push((route as u32, share));
            }
            self.ends[row * WIDTH + lane + 1] = self.flows.len() as u32;
        }
    }

    /// `fullness` is each shared resource's load under the chosen bits, over its capacity.
    #[inline(always)]
    pub fn share_out(&mut self, scene: Scene<V>, fullness: &[f64]) {
        self.find_fullest(scene, fullness);
        self.flows.clear();
        let mut cost = V::zero();
        for (row, user) in scene.sheet.users.iter().enumerate() {
            let [energy, power, fees] = self.share_row(scene, row);
            // A rate is concave in the power, so a share of the power still sends that share of the bits.
            let (less_power, offloaded) = (V::one() / power.at_least(1.0), self.offloaded[row]);
            let fewer_bits = less_power.if_less(V::splat(1.0 - TOLERANCE), less_power, V::one());
            self.offloaded[row] = offloaded * fewer_bits;
            let spent =
                user.phone.energy(user.phone.bits - self.offloaded[row]) + energy * less_power + fees * fewer_bits;
            cost += self.offloaded[row].if_less(user.phone.least, V::splat(f64::INFINITY), spent);
            self.list_flows(row, &fewer_bits, &less_power);
        }
        self.cost = cost.sum();
    }
}

/// `sent`, or the bound or the kink that the user's bits are closing in on.
#[inline(always)]
fn snapped<V: Lanes>(scene: Scene<V>, point: &Point<V>, row: usize, sent: V) -> V {
    let (user, own) = (&scene.sheet.users[row], &point.rows[row]);
    let knots = [user.phone.least, user.phone.least + user.widths[0], user.phone.most];
    let (mut knot, mut inside) = (knots[0], V::zero());
    for (part, Part { lower, upper }) in own.parts.into_iter().enumerate() {
        let end = user.widths[1].if_positive(knots[part + 1], knots[2]);
        let at_lower = lower.price * knots[part] - lower.slack * own.level.abs();
        let at_upper = upper.price * end - upper.slack * own.level.abs();
        let at_end = upper.slack.if_less(lower.slack, at_upper, at_lower);
        knot = upper.slack.if_less(lower.slack, end, knot);
        inside += at_end.if_positive(V::zero(), user.widths[part]);
    }
    inside.if_positive(sent, knot)
}
