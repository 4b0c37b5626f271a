//! The form in which a solver declares its fitted constants.

/// Declares the struct `Tuning` and its constant `TUNING` together, so that each value stands beside its meaning.
#[macro_export]
macro_rules! tuning {
    ($($(#[$meaning:meta])* $name:ident: $type:ty = $value:expr,)+) => {
        pub struct Tuning { $($(#[$meaning])* pub $name: $type,)+ }

        pub const TUNING: Tuning = Tuning { $($name: $value,)+ };
    };
}
