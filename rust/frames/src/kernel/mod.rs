//! The per-user closed forms, shared by the default solver, the certificate and Algorithm 1.

pub mod routes;
pub mod user;
