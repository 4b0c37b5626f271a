//! Looks for swings that prove a goal. Each attempt shows what every swing really owes, and the
//! next sets its debt to that, or shortens a swing that costs more than it saves.

use super::block_bound::BlockBound;
use super::context::Priced;
use super::frame_dependent_prices::{RuleParameters, Rules, Tie};
use crate::instance::CellIndex;
use coopmec_model::settings::Interrupt;
use coopmec_numerics::lanes::Lanes;

/// For each attempt, the share of the slack that the later ones might still make up.
const LEEWAYS: [f64; 3] = [1.0, 0.5, 0.0];

pub struct Refinement<'a, V> {
    pub context: Priced<'a, V>,
    pub ties: &'a [Tie],
    /// What the cells' bounds must add up to, and by how much their values at the point exceed that.
    pub goal: f64,
    pub slack: f64,
    pub should_stop: Interrupt<'a>,
}

/// What came of an attempt.
pub struct Attempt {
    /// A bound on the cells' Lagrangians together.
    pub total: f64,
    /// The joules that each tie is known to take off it.
    pub losses: Vec<f64>,
}

impl<V: Lanes> Refinement<'_, V> {
    /// The attempt that reached the goal, or else the nearest, with no bound.
    pub fn run(&self, blocks: &mut [BlockBound<V>]) -> Attempt {
        let (mut parameters, mut losses, mut best) =
            (vec![RuleParameters::FIRST; self.ties.len()], Vec::new(), f64::MIN);
        for leeway in LEEWAYS {
            let (attempt, is_whole) = self.attempt(&mut parameters, leeway * self.slack, blocks);
            if is_whole && attempt.total >= self.goal {
                return attempt;
            }
            if losses.is_empty() || attempt.total > best {
                losses = attempt.losses;
            }
            if !is_whole || attempt.total <= best {
                break;
            }
            best = attempt.total;
        }
        Attempt { total: f64::MIN, losses }
    }

    /// Revises `parameters`. It stops early, and says so, once the goal is more than `leeway` out of reach.
    fn attempt(&self, parameters: &mut [RuleParameters], leeway: f64, blocks: &mut [BlockBound<V>]) -> (Attempt, bool) {
        let trial = Rules::new(self.context, self.ties, parameters, self.slack, self.should_stop);
        trial.scan_alone(blocks);
        let alone: Vec<V> = blocks.iter().map(|block_bound| block_bound.bound).collect();
        let value = |cell_index: CellIndex| alone[cell_index.block].lane(cell_index.lane);
        let losses = self.ties.iter().map(|tie| tie.candidate.at_iterate.value - value(tie.cell_index)).collect();
        let mut attempt = Attempt { total: self.context.instance.cell_indices().map(value).sum(), losses };
        for (index, (tie, parameters)) in self.ties.iter().zip(parameters).enumerate() {
            // A shorter swing never need lose more than its cell's gain.
            let harms = self.ties.iter().zip(&attempt.losses).map(|(tie, loss)| (loss - tie.candidate.gain()).max(0.0));
            if attempt.total + if leeway > 0.0 { leeway + harms.sum::<f64>() } else { 0.0 } < self.goal {
                return (attempt, false);
            }
            let (shortfall, owed) = trial.shortfall(index, &alone, blocks);
            let (gain, own) = (tie.candidate.gain(), attempt.losses[index]);
            // What a swing saves goes with its length, and what it owes with the square of that.
            let scale = if own > gain * 1.1 { 0.25 } else { (0.5 * gain / shortfall).max(0.1) };
            *parameters = if scale < 0.8 {
                RuleParameters { scale: parameters.scale * scale, compensations: None }
            } else {
                RuleParameters { compensations: Some(owed), ..*parameters }
            };
            (attempt.total, attempt.losses[index]) = (attempt.total - shortfall, own + shortfall);
        }
        (attempt, true)
    }
}
