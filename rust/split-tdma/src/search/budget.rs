//! The default limit of a search. It is counted in work, so that results depend on neither threads nor load.

use crate::instance::Instance;
use crate::tuning::TUNING;

/// The work of one Newton step, in the unit of [`TUNING.work_limit`](crate::tuning::Tuning::work_limit).
pub fn step_work<V>(instance: &Instance<V>) -> u64 {
    let (layout, [base, extended]) = (instance.layout, TUNING.step_work);
    let routes = (layout.work + TUNING.step_overhead) as u64 * if instance.is_extended() { extended } else { base };
    let schur_entries: usize = layout.lane_maps.iter().map(|lane_map| lane_map.entries.len()).sum();
    // A factorisation takes at least `entries^2 / rows` operations.
    let factorisation = ((layout.pattern.bytes() / size_of::<f64>()) as f64).powi(2) / layout.resources as f64;
    routes + (schur_entries as f64 / TUNING.entries_per_work + factorisation / TUNING.operations_per_work) as u64
}

/// Watches whether the gap still falls as the work doubles.
#[derive(Default)]
pub struct StallDetector {
    last: Option<(u64, f64)>,
}

impl StallDetector {
    pub fn has_stalled(&mut self, work: u64, gap_j: f64) -> bool {
        let (min_work, share) = TUNING.stall;
        if work < self.last.map_or(min_work / 2, |(earlier, _)| 2 * earlier) {
            return false;
        }
        self.last.replace((work, gap_j)).is_some_and(|(_, earlier)| gap_j > share * earlier)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_gap_that_has_stopped_falling_ends_a_search() {
        let end = |gap: fn(f64) -> f64| {
            let mut detector = StallDetector::default();
            (1..100).find(|&tenths| detector.has_stalled(tenths * (TUNING.stall.0 / 10), gap(tenths as f64)))
        };
        assert_eq!([end(|_| 1.0), end(|work| 1.0 / work.min(20.0))], [Some(10), Some(40)]);
        assert_eq!([end(f64::recip), end(|_| f64::INFINITY)], [None, None]);
    }
}
