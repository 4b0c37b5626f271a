//! What a block keeps during one Newton step. The symbols are those of `docs/method.md`.

use super::barrier::Change;
use coopmec_floor::lanes::Lanes;

/// What the way back down needs of a route.
#[derive(Clone, Copy)]
pub struct RouteTerms<V> {
    /// `Dv`
    pub give: V,
    /// `Dv rv`
    pub drift: V,
    /// `f'`
    pub slope: V,
}

/// What the way back down needs of a user.
#[derive(Clone, Copy)]
pub struct UserTerms<V> {
    /// `Du`, `ru`
    pub give: V,
    pub residual: V,
    /// `Dn`, `bT`, `b0`
    pub stiffness: V,
    pub by_frame: V,
    pub base: V,
    /// `1 / r`
    pub seconds_per_bit: V,
}

/// A route's column of the cell's system: `H_Tm`, `H_lm`.
#[derive(Clone, Copy)]
pub struct Coupling<V> {
    pub frame: V,
    pub airtime: V,
    /// `Dv f'` of the row in hand.
    pub pull: V,
}

/// The cell's 2 x 2 block. After elimination the two diagonal entries hold reciprocal pivots.
#[derive(Clone, Copy)]
pub struct CellSystem<V> {
    pub frame: V,
    pub mixed: V,
    pub airtime: V,
    pub frame_gradient: V,
    pub airtime_gradient: V,
}

#[derive(Clone, Copy)]
pub struct UserChange<V> {
    pub lower: Change<V>,
    pub upper: Change<V>,
    pub nu: V,
}

#[derive(Clone, Copy)]
pub struct CellChange<V> {
    pub lower: Change<V>,
    pub upper: Change<V>,
    pub airtime: Change<V>,
    /// The steepest relative fall of any slack in the cell.
    pub steepest: V,
}

/// A block's scratch space for one Newton step.
pub struct Newton<V> {
    pub route_terms: Vec<RouteTerms<V>>,
    pub user_terms: Vec<UserTerms<V>>,
    pub couplings: Vec<Coupling<V>>,
    pub cell: CellSystem<V>,
    /// `-H_mn`, the lower triangle by rows, and `g_m`.
    pub matrix: Vec<V>,
    pub gradient: Vec<V>,
    pub price_steps: Vec<V>,
    pub route_changes: Vec<Change<V>>,
    pub user_changes: Vec<UserChange<V>>,
    pub cell_change: CellChange<V>,
    pub steepest: Change<V>,
    pub tally: super::Tally<V>,
}

impl<V: Lanes> CellSystem<V> {
    #[inline(always)]
    pub fn zero() -> Self {
        let zero = V::zero();
        Self { frame: zero, mixed: zero, airtime: zero, frame_gradient: zero, airtime_gradient: zero }
    }
}

impl<V: Lanes> Newton<V> {
    pub fn new(rows: usize, routes: usize) -> Self {
        let (zero, none) = (V::zero(), Change::zero());
        let user = UserTerms {
            give: zero,
            residual: zero,
            stiffness: zero,
            by_frame: zero,
            base: zero,
            seconds_per_bit: zero,
        };
        Self {
            route_terms: vec![RouteTerms { give: zero, drift: zero, slope: zero }; rows * routes],
            user_terms: vec![user; rows],
            couplings: vec![Coupling { frame: zero, airtime: zero, pull: zero }; routes],
            cell: CellSystem::zero(),
            matrix: vec![zero; routes * (routes + 1) / 2],
            gradient: vec![zero; routes],
            price_steps: vec![zero; routes],
            route_changes: vec![none; rows * routes],
            user_changes: vec![UserChange { lower: none, upper: none, nu: zero }; rows],
            cell_change: CellChange { lower: none, upper: none, airtime: none, steepest: zero },
            steepest: none,
            tally: super::Tally::zero(),
        }
    }
}
