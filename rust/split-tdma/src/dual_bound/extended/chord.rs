//! The bound between two samples. All multipliers follow straight lines, which keeps the ties between routes that one
//! minorant alone would break. `B` is then concave but for the products `lambda T` and `nu tau`.
//!
//! An *excess* `e` is a lower bound on how far a quantity lies above its chord: by `s (1 - s) e` at the share `s` of
//! the way. A concave function whose slope is convex has at least its rise, less what its last slope would give.

use crate::dual_bound::minorant::Sample;
use crate::instance::best_response::roots;
use crate::instance::block::{Block, RouteDuals};
use crate::instance::user::User;
use crate::iterate::block::resize;
use coopmec_numerics::lanes::{Lanes, WIDTH};

const NO_WINDOW: f64 = 1e200;

/// A row of users at a sample.
#[derive(Clone, Copy, Default)]
pub struct UserSample<V> {
    pub nu: V,
    /// `pi`, and `dpi / dlambda`, the seconds for each bit.
    pub radio: V,
    pub bit_s: V,
    /// At `pi + nu`: `L`, and the best local bits.
    pub cost: V,
    pub kept: V,
}

#[derive(Clone, Copy, Default)]
struct ChordRoute<V> {
    /// The roots of the least prices that any sample has.
    roots: RouteDuals<V>,
    /// The most that its level exceeds its chord by, for each Hz of its server and each bit/s of its links.
    excess: RouteDuals<V>,
    /// For one row: its least window, or `NO_WINDOW` where its conjugate is 0 throughout.
    window: V,
}

#[derive(Default)]
pub struct Chords<V> {
    /// The rows of one recorded sample after another.
    pub history: Vec<UserSample<V>>,
    /// In each lane, the rows of the sample at the other end.
    others: Vec<UserSample<V>>,
    routes: Vec<ChordRoute<V>>,
}

impl<V: Lanes> Chords<V> {
    #[inline(always)]
    pub fn begin(&mut self, min_duals: &[RouteDuals<V>]) {
        self.history.clear();
        resize(&mut self.routes, min_duals.len(), true);
        for (route, &duals) in self.routes.iter_mut().zip(min_duals) {
            route.roots = roots(duals);
        }
    }

    /// See [`Minorant::chord_error`](crate::dual_bound::minorant::Minorant::chord_error).
    #[inline(never)]
    pub fn error(&mut self, block: &Block<V>, [own, other]: [&Sample<V>; 2], numbers: &[usize; WIDTH]) -> V {
        on_lanes!({
            self.gather_others(block.users.len(), numbers);
            let (change, dearer) = (other.frame - own.frame, other.time_price - own.time_price);
            let (frames, time_prices) =
                ((other.frame.max(own.frame), change.abs()), (other.time_price.max(own.time_price), dearer));
            let (rows, width) = (&self.history[self.history.len() - block.users.len()..], block.lanes_per_cell);
            let [mut bits, mut late_routes, mut error, mut by_routes] = [V::zero(); 4];
            for (user, own) in block.users.iter().zip(rows) {
                bits += user.phone.offloaded(own.kept);
            }
            for (route, own) in block.routes.iter().zip(&mut self.routes) {
                late_routes += route.latency.min(route.rate).indicator();
                own.excess = RouteDuals::default();
            }
            let few_bits = bits.group_sum(width) * late_routes.recip_or_zero();
            for ((user, own), other) in block.users.iter().zip(rows).zip(&self.others) {
                let nu = change.if_positive(other.nu, own.nu);
                let rise = (nu - change.if_positive(own.nu, other.nu)).at_least(0.0);
                let lowering = lower_nu(&mut self.routes, block, user, frames, (nu, rise), few_bits);
                let excess = radio_excess(user, time_prices, own, other) - lowering;
                error -= excess.mul_add(bits_along(user, excess, own, other), phone_excess(user, own, other));
            }
            for (route, ChordRoute { excess, .. }) in block.routes.iter().zip(&self.routes) {
                let (server, links) = (-(-excess.server).group_min(width), -(-excess.links).group_min(width));
                by_routes += links.only_if_positive((server * route.server_hz).min(links * route.min_capacity));
            }
            error.group_sum(width) + by_routes - dearer * change
        })
    }

    #[inline(always)]
    fn gather_others(&mut self, rows: usize, numbers: &[usize; WIDTH]) {
        self.others.clear();
        self.others.extend_from_slice(&self.history[numbers[0] * rows..][..rows]);
        for lane in (1..WIDTH).filter(|&lane| !numbers[..lane].contains(&numbers[lane])) {
            let mask = V::from_fn(|other| f64::from(u8::from(numbers[other] == numbers[lane])));
            for (row, new) in self.others.iter_mut().zip(&self.history[numbers[lane] * rows..]) {
                (row.nu, row.radio) = (mask.if_positive(new.nu, row.nu), mask.if_positive(new.radio, row.radio));
                (row.cost, row.kept) = (mask.if_positive(new.cost, row.cost), mask.if_positive(new.kept, row.kept));
                row.bit_s = mask.if_positive(new.bit_s, row.bit_s);
            }
        }
    }
}

/// As the frame grows by `length` to `frame`, a row's `nu` rises by `rise` to `nu`. A route's level `nu tau` then
/// exceeds its chord by `rise * length`. Returns how far `nu` is put under its own chord to prevent that.
///
/// That would cost too much for a route whose window nearly closes, or which has latency and cannot carry `few_bits`.
/// Such a route keeps an excess, which is paid for on its whole capacity.
#[inline(always)]
fn lower_nu<V: Lanes>(
    routes: &mut [ChordRoute<V>],
    block: &Block<V>,
    user: &User<V>,
    (frame, length): (V, V),
    (nu, rise): (V, V),
    few_bits: V,
) -> V {
    let (root_cycles, inv_cycles, none) = (user.cycles.sqrt(), user.cycles.recip(), V::splat(NO_WINDOW));
    let (mut min_window, excess) = (none, rise * length * (1.0 + 1e-13));
    for (route, own) in block.routes.iter().zip(&mut *routes) {
        let window = user.deadline - frame - route.latency;
        let root = root_cycles.mul_add(own.roots.server, own.roots.links);
        let level = (nu * (1.0 + 1e-14) - route.fee(user.cycles)).at_least(0.0) * (window + length * (1.0 + 1e-14));
        own.window = (level - root * root).min(route.rate).if_positive(window, none);
        let max_bits = route.min_capacity.min(route.server_hz * inv_cycles) * window;
        let keeps_excess = (route.latency.only_if_positive(few_bits) - max_bits).max(length - window);
        min_window = keeps_excess.if_less(V::zero(), min_window.min(own.window), min_window);
    }
    let lowering = min_window.only_if_less(none, excess * min_window.recip());
    for own in routes {
        let left = own.window.only_if_less(min_window, excess - lowering * own.window.at_least(0.0) * (1.0 - 1e-13));
        own.excess = RouteDuals { server: own.excess.server.max(left * inv_cycles), links: own.excess.links.max(left) };
    }
    lowering
}

/// That of `pi` in `lambda`, given the higher time price and how much higher that of `other` is.
#[inline(always)]
fn radio_excess<V: Lanes>(user: &User<V>, (highest, dearer): (V, V), own: &UserSample<V>, other: &UserSample<V>) -> V {
    let slope = dearer.if_positive(other.bit_s, own.bit_s);
    let excess = (other.radio - own.radio).abs() - dearer.abs() * slope - (other.radio + own.radio) * 1e-13;
    highest.only_if_less(user.max_time_price(), excess.at_least(0.0))
}

/// That of `L` in `pi + nu`, where the phone is on the cubic segment of its energy throughout.
#[inline(always)]
fn phone_excess<V: Lanes>(user: &User<V>, own: &UserSample<V>, other: &UserSample<V>) -> V {
    let (phone, dearer) = (&user.phone, (other.radio + other.nu) - (own.radio + own.nu));
    let slope = phone.offloaded(own.kept.max(other.kept));
    let excess = (other.cost - own.cost).abs() - dearer.abs() * slope - (other.cost + own.cost) * 1e-13;
    // The slope jumps down at the drop price, and so is not convex across it.
    let excess = phone.drop_threshold.if_less(own.kept.max(other.kept), V::zero(), excess);
    phone.breakpoint.max(phone.bits - phone.max_sent).only_if_less(own.kept.min(other.kept), excess.at_least(0.0))
}

/// The fewest bits that are sent on the way if `pi + nu` has a positive `excess`, and else the most.
#[inline(always)]
fn bits_along<V: Lanes>(user: &User<V>, excess: V, own: &UserSample<V>, other: &UserSample<V>) -> V {
    let (first, second) = (own.radio + own.nu, other.radio + other.nu);
    let floor = own.radio.min(other.radio) + own.nu.min(other.nu);
    let highest = excess.mul_add(V::splat(0.25), first.max(second)) * (1.0 + 1e-12);
    let lowest = excess.mul_add(V::splat(0.25), first.min(second)).max(floor) * (1.0 - 1e-12);
    user.phone.offloaded(user.phone.best_local_bits(excess.if_positive(highest, lowest)))
}
