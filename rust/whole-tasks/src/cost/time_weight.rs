//! The price on a user's time at which its stages just fill a window.
//!
//! The unknown is the *ease* `x = Om^(-1/2)`, in which a link's and a server's times are linear.

/// Keeps `Om` and its products within range.
const EASE_RANGE: (f64, f64) = (1e-115, 1e100);
const MAX_STEPS: usize = 200;

/// The stages' total time at some ease.
#[derive(Clone, Copy)]
pub struct Span {
    pub seconds: f64,
    /// `d seconds / d ln x`
    pub flexible_s: f64,
}

/// Safeguarded Newton from `ease`, below `most`. The last call of `span` is at the ease returned.
#[inline(always)]
pub fn fill(window_s: f64, ease: f64, most: f64, tolerance: f64, mut span: impl FnMut(f64) -> Span) -> f64 {
    let (mut low, mut high) = (EASE_RANGE.0, most.min(EASE_RANGE.1));
    let (mut ease, mut reach) = (ease.max(low).min(high), 4.0);
    for step in 1.. {
        let Span { seconds, flexible_s } = span(ease);
        let spare_s = window_s - seconds;
        *(if spare_s > 0.0 { &mut low } else { &mut high }) = ease;
        if spare_s.abs() <= tolerance * flexible_s + 1e-15 * window_s || high <= low * (1.0 + 1e-15) {
            break;
        }
        if step == MAX_STEPS {
            break;
        }
        let newton = ease * (1.0 + spare_s / flexible_s);
        // Where Newton's method crawls, every other step narrows the bracket instead.
        ease = if low < newton && newton < high && (step < 8 || step % 2 == 0) {
            newton
        } else {
            let middle = (low * high).sqrt().clamp(ease / reach, ease * reach);
            reach = (reach * reach).min(1e40);
            middle
        };
    }
    ease
}
