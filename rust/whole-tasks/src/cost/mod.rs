//! An *offer*: the least that one route costs its user at given prices, with its derivatives.
//!
//! The cost is concave in the prices. Derivatives are taken in relative changes of the prices,
//! so that all of them are in joules.

mod efficiency;
mod radio;
mod tdma;
mod time_weight;

pub use radio::{Radio, Upload};
pub use tdma::Frame;
use time_weight::Span;

/// What a price is paid for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TermKind {
    /// A slice of the band, or a slot.
    Radio,
    Links,
    Server,
    /// TDMA: the user is paid for the frame that it leaves room for before its deadline.
    FrameDeadline,
    /// TDMA: the user is paid for the frame whose delay it bears.
    FrameDelay,
    /// A limit on a number of tasks, which the search has set.
    Cardinality,
}

/// A stage after the upload, which costs `pay_s / time`.
#[derive(Clone, Copy)]
pub struct Stage {
    pub min_s: f64,
    /// Joule-seconds.
    pub pay_s: f64,
}

/// One user's route at given prices.
pub struct Request {
    /// The links and the server.
    pub stages: [Stage; 2],
    /// The deadline, less the latency.
    pub window_s: f64,
    pub delay_weight: f64,
    /// Fees, and the delay of the latency.
    pub fixed_j: f64,
    /// How exactly a deadline is met.
    pub tolerance: f64,
}

#[derive(Clone, Copy, Default)]
pub struct OptionCost {
    pub cost: f64,
    /// By [`TermKind`]: the first derivatives.
    pub gradient: [f64; 6],
    /// Minus the second derivatives. The cost is linear in the prices of the later stages.
    pub hessian: [[f64; 4]; 4],
    pub upload: Upload,
    /// On the links and on the server.
    pub stage_s: [f64; 2],
    /// `Om`
    pub time_weight: f64,
    /// What was taken off the cost for ending before a binding deadline, as `Om` is inexact.
    pub early_j: f64,
}

/// The wires' times by the square-root rule.
struct Pace {
    min_s: [f64; 2],
    root: [f64; 2],
}

impl Pace {
    fn new(request: &Request) -> Self {
        Self { min_s: request.stages.map(|wire| wire.min_s), root: request.stages.map(|wire| wire.pay_s.sqrt()) }
    }

    /// A wire's time, and the part of it that follows the ease.
    #[inline(always)]
    fn time(&self, wire: usize, ease: f64) -> (f64, f64) {
        let free = self.root[wire] * ease;
        if free > self.min_s[wire] { (free, free) } else { (self.min_s[wire], 0.0) }
    }

    #[inline(always)]
    fn span(&self, ease: f64, upload: &Upload) -> Span {
        let (links, server) = (self.time(0, ease), self.time(1, ease));
        Span { seconds: upload.seconds + links.0 + server.0, flexible_s: 2.0 * upload.give_s + links.1 + server.1 }
    }
}

impl OptionCost {
    /// With bands. `unconstrained` is the upload at `Om = delay_weight`, and `upload` gives it at any other.
    #[inline(always)]
    pub fn with_band(
        &mut self,
        request: &Request,
        (radio, band_price): (&Radio, f64),
        unconstrained: &Upload,
        upload: impl Fn(f64, &Upload) -> Upload,
    ) {
        let (pace, most) = (Pace::new(request), request.delay_weight.sqrt().recip());
        let binds = request.delay_weight == 0.0 || pace.span(most, unconstrained).seconds > request.window_s;
        let mut ease = most;
        if binds {
            ease =
                time_weight::fill(request.window_s, self.time_weight.sqrt().recip(), most, request.tolerance, |ease| {
                    self.upload = upload((ease * ease).recip(), &self.upload);
                    pace.span(ease, &self.upload)
                });
        } else {
            self.upload = *unconstrained;
        }
        self.time_weight = if binds { (ease * ease).recip() } else { request.delay_weight };
        self.charge(request, &pace, ease);
        self.gradient[0] = band_price * self.upload.share;
        self.hessian[0][0] = band_price * self.upload.shrink;
        self.cost +=
            self.gradient[0] + radio.weighted_energy(&self.upload) + request.delay_weight * self.upload.seconds;
        if binds {
            self.bind(request, request.window_s - self.upload.seconds, (self.upload.drag_s, self.upload.give_s));
        }
    }

    /// [`Self::with_band`] where only a server is shared, no deadline binds, and the use is capped.
    /// `root` is `sqrt(delay_weight * least time)`. The upload and the links' time are left as they were.
    #[inline(always)]
    pub fn on_server(&mut self, unshared_j: f64, root: f64, price: f64, delay_weight: f64) {
        const SERVER: usize = TermKind::Server as usize;
        let (free, least) = (root * price.sqrt(), root * root);
        let (gradient, delay, hessian) = if free > least { (free, free, 0.5 * free) } else { (price, least, 0.0) };
        (self.cost, self.gradient[SERVER], self.hessian[SERVER][SERVER]) =
            (unshared_j + gradient + delay, gradient, hessian);
        self.stage_s[1] = delay / delay_weight;
    }

    pub fn seconds(&self, stage: TermKind) -> f64 {
        match stage {
            TermKind::Links => self.stage_s[0],
            TermKind::Server => self.stage_s[1],
            _ => self.upload.seconds,
        }
    }

    /// The share that it takes of a resource which could do its stage in `work_s`.
    pub fn usage(&self, stage: TermKind, work_s: f64) -> f64 {
        if stage == TermKind::Radio { self.upload.share } else { work_s / self.seconds(stage) }
    }

    /// Starts the offer with the wires, at a given `Om`.
    #[inline(always)]
    fn charge(&mut self, request: &Request, pace: &Pace, ease: f64) {
        (self.cost, self.early_j, self.gradient, self.hessian) = (request.fixed_j, 0.0, [0.0; 6], [[0.0; 4]; 4]);
        for (index, wire) in request.stages.iter().enumerate() {
            let (seconds, flexible_s) = pace.time(index, ease);
            let gradient = match flexible_s > 0.0 {
                true => self.time_weight * seconds,
                false if wire.pay_s > 0.0 => wire.pay_s / seconds,
                false => 0.0,
            };
            (self.stage_s[index], self.gradient[index + 1]) = (seconds, gradient);
            self.hessian[index + 1][index + 1] = 0.5 * self.time_weight * flexible_s;
            self.cost += gradient + request.delay_weight * seconds;
        }
    }

    /// At a deadline a dearer stage takes its time from the others. Charging what is left of the
    /// window makes the cost a lower bound at any `Om`.
    fn bind(&mut self, request: &Request, left_s: f64, (drag_s, give_s): (f64, f64)) {
        self.early_j = (self.time_weight - request.delay_weight) * (left_s - self.stage_s[0] - self.stage_s[1]);
        self.cost -= self.early_j;
        let drag = [self.time_weight * drag_s, self.hessian[1][1], self.hessian[2][2]];
        let give = self.time_weight * give_s + drag[1] + drag[2];
        if give > 0.0 {
            for (row, own) in drag.iter().enumerate() {
                let share = own / give;
                drag.iter().enumerate().for_each(|(column, other)| self.hessian[row][column] -= share * other);
                self.hessian[row][row] = self.hessian[row][row].max(0.0);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// At prices of the radio, the links, the server and room that are higher by the shares `shift`.
    fn offer(frame: Option<Frame>, powers: (f64, f64), window_s: f64, shift: [f64; 4]) -> OptionCost {
        let (radio, [band, links, server, room]) = (Radio::new(5e-3, 0.02, 1.5, powers), shift.map(|own| 1.0 + own));
        let stages = [Stage { min_s: 1e-3, pay_s: 2e-6 * links }, Stage { min_s: 0.0, pay_s: 9e-6 * server }];
        let request = Request { stages, window_s, delay_weight: 4e-3, fixed_j: 0.0, tolerance: 1e-13 };
        let (mut offer, near) =
            (OptionCost { time_weight: 1.0, ..OptionCost::default() }, Upload::default().efficiency);
        if let Some(frame) = frame {
            offer.after_frame(&request, frame, 3e-3 * room);
            offer.add_slot((&radio, 0.02 * band), &radio.on_full_band(0.02 * band, f64::INFINITY, near));
        } else {
            let upload = |time_weight, near: &Upload| radio.on_slice(time_weight, 1e-3 * band, false, near.efficiency);
            offer.with_band(&request, (&radio, 1e-3 * band), &upload(4e-3, &Upload::default()), upload);
        }
        offer
    }

    #[test]
    fn derivatives_match_finite_differences() {
        const STEP: f64 = 1e-3;
        let frames = [None, Some(Frame::OPEN), Some(Frame { min_s: 0.03, max_s: 0.04 })];
        for (frame, window_s) in frames.into_iter().flat_map(|frame| [(frame, 0.06), (frame, 0.12), (frame, 1.0)]) {
            for powers in [(0.0, f64::INFINITY), (0.0, 2e-3), (0.3, 0.5)] {
                let at = offer(frame, powers, window_s, [0.0; 4]);
                for price in 0..4 {
                    let shifted = |step| std::array::from_fn(|own| if own == price { step } else { 0.0 });
                    let [up, down] = [STEP, -STEP].map(|step| offer(frame, powers, window_s, shifted(step)));
                    let close = |found: f64, wanted: f64| (found - wanted).abs() < 1e-4 * at.gradient[2];
                    assert!(close((up.cost - down.cost) / (2.0 * STEP), at.gradient[price]));
                    for other in 0..4 {
                        let own = if other == price { at.gradient[price] } else { 0.0 };
                        assert!(close(
                            (up.gradient[other] - down.gradient[other]) / (2.0 * STEP),
                            own - at.hessian[price][other]
                        ));
                    }
                }
            }
        }
    }
}
