//! Integer keys that order doubles, for `sort_by_cached_key`. All such sorts of a crate share one copy of the
//! algorithm, whereas each `sort_by` takes the compiler a fifth of a second.

/// In the order of [`f64::total_cmp`].
#[inline]
pub fn ascending(value: f64) -> i64 {
    let bits = value.to_bits() as i64;
    if bits < 0 { bits ^ i64::MAX } else { bits }
}

#[inline]
pub fn descending(value: f64) -> i64 {
    !ascending(value)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_are_in_the_total_order() {
        let values = [0.0, 5e-324, 1.0, 2.0, f64::INFINITY, f64::NAN].map(|value| [value, -value]);
        for &one in values.as_flattened() {
            for &other in values.as_flattened() {
                assert_eq!(ascending(one).cmp(&ascending(other)), one.total_cmp(&other));
                assert_eq!(descending(one).cmp(&descending(other)), other.total_cmp(&one));
            }
        }
    }
}
