//! The bound between two anchors of the wider model. All multipliers follow straight lines, which
//! keeps the ties between routes that one anchor alone would break. At the share `s` of the way,
//! `B` is then above the chord less `s (1 - s)` times a sag.

use crate::dual_bound::minorant::Sample;
use crate::instance::best_response::roots;
use crate::instance::block::{Block, RouteDuals};
use crate::instance::user::User;
use crate::iterate::block::resize;
use coopmec_numerics::lambert::MAX_Q;
use coopmec_numerics::lanes::{Lanes, WIDTH};

const ENDLESS: f64 = 1e200;

/// A row of users at an anchor.
#[derive(Clone, Copy, Default)]
pub struct Response<V> {
    /// `nu`, `pi`, and `dpi / dlambda`.
    pub price: V,
    pub radio: V,
    pub seconds_per_bit: V,
    /// At `pi + nu`: `L`, and the bits worth keeping.
    pub cost: V,
    pub kept: V,
}

impl<V: Lanes> Response<V> {
    #[inline(always)]
    fn if_positive(test: V, then: &Self, otherwise: &Self) -> Self {
        Self {
            price: test.if_positive(then.price, otherwise.price),
            radio: test.if_positive(then.radio, otherwise.radio),
            seconds_per_bit: test.if_positive(then.seconds_per_bit, otherwise.seconds_per_bit),
            cost: test.if_positive(then.cost, otherwise.cost),
            kept: test.if_positive(then.kept, otherwise.kept),
        }
    }
}

#[derive(Default)]
pub struct Chords<V> {
    levels: Levels<V>,
    /// The rows of one recorded anchor after another.
    history: Vec<Response<V>>,
    /// In each lane, the rows of the anchor that it is paired with.
    others: Vec<Response<V>>,
}

impl<V: Lanes> Chords<V> {
    #[inline(always)]
    pub fn open(&mut self, min_duals: &[RouteDuals<V>]) {
        self.history.clear();
        let Levels { roots: own, bulges, windows, .. } = &mut self.levels;
        resize(bulges, min_duals.len(), true);
        resize(windows, min_duals.len(), true);
        own.clear();
        for &duals in min_duals {
            own.push(roots(duals));
        }
    }

    /// Anchors are numbered in the order in which they are recorded.
    #[inline(always)]
    pub fn record(&mut self, rows: &[Response<V>]) {
        self.history.extend_from_slice(rows);
    }

    /// Between the anchor that was recorded last, `own`, and in each lane the one with the number in `numbers`.
    #[inline(never)]
    pub fn secant_error(
        &mut self,
        block: &Block<V>,
        own: &Sample<V>,
        other: &Sample<V>,
        numbers: &[usize; WIDTH],
    ) -> V {
        on_lanes!({
            self.recall(block.users.len(), numbers);
            let (shift, dearer) = (other.frame - own.frame, other.time_price - own.time_price);
            let (longer, time_prices) = (other.frame.max(own.frame), (other.time_price.max(own.time_price), dearer));
            let (mine, mut secant_error) = (&self.history[self.history.len() - block.users.len()..], V::zero());
            self.levels.begin(block, mine);
            for ((user, mine), theirs) in block.users.iter().zip(mine).zip(&self.others) {
                let prices = shift.if_positive(theirs.price, mine.price);
                let rise = (prices - shift.if_positive(mine.price, theirs.price)).at_least(0.0);
                let cut = self.levels.cut(block, user, (longer, shift.abs()), (prices, rise));
                let bulge = radio_bulge(user, time_prices, mine, theirs) - cut;
                secant_error -= bulge.mul_add(bits_along(user, bulge, mine, theirs), phone_bulge(user, mine, theirs));
            }
            secant_error.group_sum(block.lanes_per_cell) + self.levels.charge(block) - dearer * shift
        })
    }

    #[inline(always)]
    fn recall(&mut self, rows: usize, numbers: &[usize; WIDTH]) {
        self.others.clear();
        self.others.extend_from_slice(&self.history[numbers[0] * rows..][..rows]);
        for lane in (1..WIDTH).filter(|&lane| !numbers[..lane].contains(&numbers[lane])) {
            let is_its = V::from_fn(|other| f64::from(u8::from(numbers[other] == numbers[lane])));
            for (row, recorded) in self.others.iter_mut().zip(&self.history[numbers[lane] * rows..]) {
                *row = Response::if_positive(is_its, recorded, row);
            }
        }
    }
}

/// A route's level `nu tau` bulges above its chord by `s (1 - s)` times the product of the two
/// changes. Either `nu` is cut to prevent that, or the route's whole capacity is charged for it.
#[derive(Default)]
struct Levels<V> {
    /// By route: the roots of the least prices that any anchor has.
    roots: Vec<RouteDuals<V>>,
    /// By route: the highest bulge that is left, for each Hz of its server and each bit/s of its links.
    bulges: Vec<RouteDuals<V>>,
    /// For the row in hand, by route: the least window, or `ENDLESS` where it can have no surplus.
    windows: Vec<V>,
    /// A route with latency is charged if it could not carry this many bits.
    few_bits: V,
}

impl<V: Lanes> Levels<V> {
    #[inline(always)]
    fn begin(&mut self, block: &Block<V>, rows: &[Response<V>]) {
        let (mut bits, mut late_routes) = (V::zero(), V::zero());
        for (user, row) in block.users.iter().zip(rows) {
            bits += user.phone.offloaded(row.kept);
        }
        for route in &block.routes {
            late_routes += route.latency.min(route.rate).indicator();
        }
        self.few_bits = bits.group_sum(block.lanes_per_cell) * late_routes.recip_or_zero();
        self.bulges.fill(RouteDuals::default());
    }

    /// The cut for a row whose `nu` rises by `rise` to `price`, as the frame grows by `length` to `frame`.
    #[inline(always)]
    fn cut(&mut self, block: &Block<V>, user: &User<V>, (frame, length): (V, V), (price, rise): (V, V)) -> V {
        let (root_cycles, inv_cycles, endless) = (user.cycles.sqrt(), user.cycles.recip(), V::splat(ENDLESS));
        let (mut min_capacity, product) = (endless, rise * length * (1.0 + 1e-13));
        for ((route, roots), least) in block.routes.iter().zip(&self.roots).zip(&mut self.windows) {
            let (window, root) =
                (user.deadline - frame - route.latency, root_cycles.mul_add(roots.server, roots.links));
            let level =
                (price * (1.0 + 1e-14) - route.fee(user.cycles)).at_least(0.0) * (window + length * (1.0 + 1e-14));
            *least = (level - root * root).min(route.rate).if_positive(window, endless);
            let few = route.latency.only_if_positive(self.few_bits);
            let is_charged = (few - route.min_capacity.min(route.server_hz * inv_cycles) * window).max(length - window);
            min_capacity = is_charged.if_less(V::zero(), min_capacity.min(*least), min_capacity);
        }
        let cut = min_capacity.only_if_less(endless, product * min_capacity.recip());
        for (&window, bulge) in self.windows.iter().zip(&mut self.bulges) {
            let left = window.only_if_less(min_capacity, product - cut * window.at_least(0.0) * (1.0 - 1e-13));
            *bulge = RouteDuals { server: bulge.server.max(left * inv_cycles), links: bulge.links.max(left) };
        }
        cut
    }

    #[inline(always)]
    fn charge(&self, block: &Block<V>) -> V {
        let mut charge = V::zero();
        for (route, bulge) in block.routes.iter().zip(&self.bulges) {
            let [server, links] =
                [-(-bulge.server).group_min(block.lanes_per_cell), -(-bulge.links).group_min(block.lanes_per_cell)];
            charge += links.only_if_positive((server * route.server_hz).min(links * route.min_capacity));
        }
        charge
    }
}

// A concave function whose slope is convex lies above its chord by `s (1 - s)` times at least its
// rise less what its slope at the high end would give.

/// That of `pi` in `lambda`, given the higher time price and how much higher `theirs` is.
#[inline(always)]
fn radio_bulge<V: Lanes>(user: &User<V>, (highest, dearer): (V, V), mine: &Response<V>, theirs: &Response<V>) -> V {
    let slope = dearer.if_positive(theirs.seconds_per_bit, mine.seconds_per_bit);
    let bulge = (theirs.radio - mine.radio).abs() - dearer.abs() * slope - (theirs.radio + mine.radio) * 1e-13;
    highest.only_if_less(user.noise * MAX_Q, bulge.at_least(0.0))
}

/// That of `L` in the price, where the phone is on the cubic part of its energy throughout.
#[inline(always)]
fn phone_bulge<V: Lanes>(user: &User<V>, mine: &Response<V>, theirs: &Response<V>) -> V {
    let (phone, dearer) = (&user.phone, (theirs.radio + theirs.price) - (mine.radio + mine.price));
    let slope = phone.offloaded(mine.kept.max(theirs.kept));
    let bulge = (theirs.cost - mine.cost).abs() - dearer.abs() * slope - (theirs.cost + mine.cost) * 1e-13;
    phone.breakpoint.max(phone.bits - phone.max_sent).only_if_less(mine.kept.min(theirs.kept), bulge.at_least(0.0))
}

/// The fewest bits that are sent on the way if the price bulges upwards, and else the most.
#[inline(always)]
fn bits_along<V: Lanes>(user: &User<V>, bulge: V, mine: &Response<V>, theirs: &Response<V>) -> V {
    let (first, second) = (mine.radio + mine.price, theirs.radio + theirs.price);
    let floor = mine.radio.min(theirs.radio) + mine.price.min(theirs.price);
    let highest = bulge.mul_add(V::splat(0.25), first.max(second)) * (1.0 + 1e-12);
    let lowest = bulge.mul_add(V::splat(0.25), first.min(second)).max(floor) * (1.0 - 1e-12);
    user.phone.offloaded(user.phone.best_local_bits(bulge.if_positive(highest, lowest)))
}
