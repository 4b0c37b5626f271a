//! An *offer*: the least that one route costs its user at given prices, with its derivatives.
//!
//! The cost is concave in the prices. Derivatives are taken in relative changes of the prices,
//! so that all of them are in joules.

mod efficiency;
mod radio;
mod urgency;

pub use radio::{Radio, Upload};
use urgency::Span;

/// What a price is paid for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    /// A slice of the band, or a slot.
    Radio,
    Links,
    Server,
    /// TDMA: the user is paid for the frame that it leaves room for before its deadline.
    Room,
    /// TDMA: the user is paid for the frame whose delay it bears.
    Wait,
    /// A limit on a number of tasks, which the search has set.
    Tally,
}

/// A stage after the upload, which costs `pay_s / time`.
#[derive(Clone, Copy)]
pub struct Wire {
    pub least_s: f64,
    /// Joule-seconds.
    pub pay_s: f64,
}

/// One user's route at given prices.
pub struct Request {
    /// The links and the server.
    pub wires: [Wire; 2],
    /// The deadline, less the latency.
    pub window_s: f64,
    pub delay_weight: f64,
    /// Fees, and the delay of the latency.
    pub fixed_j: f64,
    /// How exactly a deadline is met.
    pub tolerance: f64,
}

/// The range of a cell's frame in one branch of the search.
#[derive(Clone, Copy, PartialEq)]
pub struct Frame {
    pub least_s: f64,
    pub most_s: f64,
}

impl Frame {
    pub const OPEN: Self = Self { least_s: f64::NEG_INFINITY, most_s: f64::INFINITY };
}

#[derive(Clone, Copy, Default)]
pub struct Offer {
    pub cost: f64,
    /// By [`Stage`]: the first derivatives.
    pub pay: [f64; 6],
    /// Minus the second derivatives. The cost is linear in the prices of the later stages.
    pub bend: [[f64; 4]; 4],
    pub upload: Upload,
    /// On the links and on the server.
    pub wire_s: [f64; 2],
    /// `Om`
    pub urgency: f64,
}

/// The wires' times by the square-root rule.
struct Pace {
    least_s: [f64; 2],
    root: [f64; 2],
}

impl Pace {
    fn new(request: &Request) -> Self {
        Self { least_s: request.wires.map(|wire| wire.least_s), root: request.wires.map(|wire| wire.pay_s.sqrt()) }
    }

    /// A wire's time, and the part of it that follows the ease.
    #[inline(always)]
    fn time(&self, wire: usize, ease: f64) -> (f64, f64) {
        let free = self.root[wire] * ease;
        if free > self.least_s[wire] { (free, free) } else { (self.least_s[wire], 0.0) }
    }

    #[inline(always)]
    fn span(&self, ease: f64, upload: &Upload) -> Span {
        let (links, server) = (self.time(0, ease), self.time(1, ease));
        Span { seconds: upload.seconds + links.0 + server.0, flexible_s: 2.0 * upload.give_s + links.1 + server.1 }
    }
}

impl Offer {
    /// With bands. `relaxed` is the upload at `Om = delay_weight`, and `upload` gives it at any other.
    #[inline(always)]
    pub fn with_band(
        &mut self,
        request: &Request,
        (radio, band_price): (&Radio, f64),
        relaxed: &Upload,
        upload: impl Fn(f64, &Upload) -> Upload,
    ) {
        let (pace, most) = (Pace::new(request), request.delay_weight.sqrt().recip());
        let binds = request.delay_weight == 0.0 || pace.span(most, relaxed).seconds > request.window_s;
        let mut ease = most;
        if binds {
            ease = urgency::fill(request.window_s, self.urgency.sqrt().recip(), most, request.tolerance, |ease| {
                self.upload = upload((ease * ease).recip(), &self.upload);
                pace.span(ease, &self.upload)
            });
        } else {
            self.upload = *relaxed;
        }
        self.urgency = if binds { (ease * ease).recip() } else { request.delay_weight };
        self.charge(request, &pace, ease);
        self.pay[0] = band_price * self.upload.share;
        self.bend[0][0] = band_price * self.upload.shrink;
        self.cost += self.pay[0] + radio.weighted_energy(&self.upload) + request.delay_weight * self.upload.seconds;
        if binds {
            self.bind(request, request.window_s - self.upload.seconds, (self.upload.drag_s, self.upload.give_s));
        }
    }

    /// Under TDMA. The user picks a frame of its own within the range, and is paid `room_price`
    /// for each second of it. The cost leaves out the slot and the delay of the frame.
    pub fn after_frame(&mut self, request: &Request, frame: Frame, room_price: f64) {
        let (pace, most) = (Pace::new(request), request.delay_weight.sqrt().recip());
        let span = |ease| pace.span(ease, &Upload::default());
        let urgency = request.delay_weight + room_price;
        let mut ease = urgency.max(1e-200).sqrt().recip();
        let wanted_s = request.window_s - span(ease).seconds;
        let frame_s = wanted_s.max(frame.least_s).min(frame.most_s);
        let left_s = request.window_s - frame_s;
        let clipped = frame_s != wanted_s;
        let binds = clipped && (request.delay_weight == 0.0 || span(most).seconds > left_s);
        if clipped {
            ease = if binds { urgency::fill(left_s, ease, most, request.tolerance, span) } else { most };
        }
        self.urgency = (ease * ease).recip();
        self.charge(request, &pace, ease);
        if binds {
            self.bind(request, left_s, (0.0, 0.0));
        }
        if room_price > 0.0 {
            self.pay[Stage::Room as usize] = -room_price * frame_s;
            self.cost -= room_price * frame_s;
            if !clipped {
                self.follow_room(room_price / urgency);
            }
        }
    }

    /// Completes [`Self::after_frame`] with the slot, at a price for each second.
    pub fn add_slot(&mut self, (radio, price): (&Radio, f64), slot: &Upload) {
        (self.upload, self.pay[0], self.bend[0][0]) = (*slot, price * slot.seconds, price * slot.give_s);
        self.cost += self.pay[0] + radio.weighted_energy(slot);
    }

    /// A sender bears the delay of the shortest frame at least, and is paid `price` for each second.
    pub fn add_wait(&mut self, delay_weight: f64, frame: Frame, price: f64) {
        let frame_s = frame.least_s.max(0.0);
        self.pay[Stage::Wait as usize] = -price * frame_s;
        self.cost += (delay_weight - price) * frame_s;
    }

    /// Under TDMA, a user who stays local is content with the longest frame.
    pub fn on_phone(&mut self, cost: f64, frame: Frame, room_price: f64, wait_price: f64) {
        let [room, wait] = [room_price, wait_price].map(|price| if price > 0.0 { -price * frame.most_s } else { 0.0 });
        (self.pay[Stage::Room as usize], self.pay[Stage::Wait as usize]) = (room, wait);
        self.cost = cost + room + wait;
    }

    pub fn seconds(&self, stage: Stage) -> f64 {
        match stage {
            Stage::Links => self.wire_s[0],
            Stage::Server => self.wire_s[1],
            _ => self.upload.seconds,
        }
    }

    /// The share that it takes of a resource which could do its stage in `work_s`.
    pub fn usage(&self, stage: Stage, work_s: f64) -> f64 {
        if stage == Stage::Radio { self.upload.share } else { work_s / self.seconds(stage) }
    }

    /// Starts the offer with the wires, at a given `Om`.
    #[inline(always)]
    fn charge(&mut self, request: &Request, pace: &Pace, ease: f64) {
        (self.cost, self.pay, self.bend) = (request.fixed_j, [0.0; 6], [[0.0; 4]; 4]);
        for (index, wire) in request.wires.iter().enumerate() {
            let (seconds, flexible_s) = pace.time(index, ease);
            let pay = match flexible_s > 0.0 {
                true => self.urgency * seconds,
                false if wire.pay_s > 0.0 => wire.pay_s / seconds,
                false => 0.0,
            };
            (self.wire_s[index], self.pay[index + 1]) = (seconds, pay);
            self.bend[index + 1][index + 1] = 0.5 * self.urgency * flexible_s;
            self.cost += pay + request.delay_weight * seconds;
        }
    }

    /// At a deadline a dearer stage takes its time from the others. Charging what is left of the
    /// window makes the cost a lower bound at any `Om`.
    fn bind(&mut self, request: &Request, left_s: f64, (drag_s, give_s): (f64, f64)) {
        self.cost += (self.urgency - request.delay_weight) * (self.wire_s[0] + self.wire_s[1] - left_s);
        let drag = [self.urgency * drag_s, self.bend[1][1], self.bend[2][2]];
        let give = self.urgency * give_s + drag[1] + drag[2];
        if give > 0.0 {
            for (row, own) in drag.iter().enumerate() {
                let share = own / give;
                drag.iter().enumerate().for_each(|(column, other)| self.bend[row][column] -= share * other);
                self.bend[row][row] = self.bend[row][row].max(0.0);
            }
        }
    }

    /// The price of room is this `share` of `Om`, and shortens both wires.
    fn follow_room(&mut self, share: f64) {
        const ROOM: usize = Stage::Room as usize;
        for wire in 1..ROOM {
            let cross = -share * self.bend[wire][wire];
            (self.bend[wire][ROOM], self.bend[ROOM][wire]) = (cross, cross);
            self.bend[ROOM][ROOM] -= share * cross;
        }
    }
}
