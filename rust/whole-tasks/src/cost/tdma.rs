//! Offers under TDMA, where a task's links and server wait for its cell's frame.

use super::{OptionCost, Pace, Radio, Request, TermKind, Upload, time_weight};

/// The range of a cell's frame in one branch of the search.
#[derive(Clone, Copy, PartialEq)]
pub struct Frame {
    pub min_s: f64,
    pub max_s: f64,
}

impl Frame {
    pub const OPEN: Self = Self { min_s: f64::NEG_INFINITY, max_s: f64::INFINITY };
}

impl OptionCost {
    /// Under TDMA. The user picks a frame of its own within the range, and is paid `room_price`
    /// for each second of it. The cost leaves out the slot and the delay of the frame.
    pub fn after_frame(&mut self, request: &Request, frame: Frame, room_price: f64) {
        let (pace, most) = (Pace::new(request), request.delay_weight.sqrt().recip());
        let span = |ease| pace.span(ease, &Upload::default());
        let time_weight = request.delay_weight + room_price;
        let mut ease = time_weight.max(1e-200).sqrt().recip();
        let wanted_s = request.window_s - span(ease).seconds;
        let frame_s = wanted_s.max(frame.min_s).min(frame.max_s);
        let left_s = request.window_s - frame_s;
        let clipped = frame_s != wanted_s;
        let binds = clipped && (request.delay_weight == 0.0 || span(most).seconds > left_s);
        if clipped {
            ease = if binds { time_weight::fill(left_s, ease, most, request.tolerance, span) } else { most };
        }
        self.time_weight = (ease * ease).recip();
        self.charge(request, &pace, ease);
        if binds {
            self.bind(request, left_s, (0.0, 0.0));
        }
        if clipped && left_s + 1e-9 * request.window_s < pace.min_s[0] + pace.min_s[1] {
            // Even the shortest frame is too long.
            self.cost = f64::INFINITY;
        }
        if room_price > 0.0 {
            self.gradient[TermKind::FrameDeadline as usize] = -room_price * frame_s;
            self.cost -= room_price * frame_s;
            if !clipped {
                self.follow_room(room_price / time_weight);
            }
        }
    }

    /// Completes [`Self::after_frame`] with the slot, at a price for each second.
    pub fn add_slot(&mut self, (radio, price): (&Radio, f64), slot: &Upload) {
        (self.upload, self.gradient[0], self.hessian[0][0]) = (*slot, price * slot.seconds, price * slot.give_s);
        self.cost += self.gradient[0] + radio.weighted_energy(slot);
    }

    /// A sender bears the delay of the shortest frame at least, and is paid `price` for each second.
    pub fn add_wait(&mut self, delay_weight: f64, frame: Frame, price: f64) {
        let frame_s = frame.min_s.max(0.0);
        self.gradient[TermKind::FrameDelay as usize] = -price * frame_s;
        self.cost += (delay_weight - price) * frame_s;
    }

    /// Under TDMA, a user who stays local is content with the longest frame.
    pub fn on_phone(&mut self, cost: f64, frame: Frame, room_price: f64, wait_price: f64) {
        let [room, wait] = [room_price, wait_price].map(|price| if price > 0.0 { -price * frame.max_s } else { 0.0 });
        (self.gradient[TermKind::FrameDeadline as usize], self.gradient[TermKind::FrameDelay as usize]) = (room, wait);
        self.cost = cost + room + wait;
    }

    /// The price of room is this `share` of `Om`, and shortens both wires.
    fn follow_room(&mut self, share: f64) {
        const ROOM: usize = TermKind::FrameDeadline as usize;
        for wire in 1..ROOM {
            let cross = -share * self.hessian[wire][wire];
            (self.hessian[wire][ROOM], self.hessian[ROOM][wire]) = (cross, cross);
            self.hessian[ROOM][ROOM] -= share * cross;
        }
    }
}
