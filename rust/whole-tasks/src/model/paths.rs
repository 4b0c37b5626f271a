//! The paths from one cell that are worth taking.

use coopmec_model::problem::{Column, Problem};

/// A path is compared with this many others to its server at most.
const MAX_RIVALS: usize = 32;

/// A path with what its links add up to.
#[derive(Clone, Copy)]
pub struct Way {
    pub path_index: u32,
    pub server: u32,
    pub hops: u32,
    /// The links on it that have a capacity.
    shared: u32,
    pub rate_bps: f64,
    /// The least of the rates and the capacities.
    pub fastest_bps: f64,
    pub latency_s: f64,
    pub joules_per_bit: f64,
}

/// The links of a path that have a capacity.
pub fn shared_links<'a>(problem: &'a Problem, cell: usize, path_index: u32) -> impl Iterator<Item = u32> + Clone + 'a {
    let capacities = &problem.columns[Column::CapacityBps];
    problem.network.paths.links(cell, path_index as usize).filter(|&link| capacities[link as usize].is_finite())
}

pub fn list(problem: &Problem, cell: usize, ways: &mut Vec<Way>) {
    let columns = &problem.columns;
    let home = Way {
        path_index: 0,
        server: cell as u32,
        hops: 0,
        shared: 0,
        rate_bps: f64::INFINITY,
        fastest_bps: f64::INFINITY,
        latency_s: 0.0,
        joules_per_bit: 0.0,
    };
    ways.clear();
    ways.push(home);
    for (path_index, path) in problem.network.paths.of(cell).iter().enumerate().skip(1) {
        let (before, link) = (ways[path.parent as usize], |column| columns[column][path.link as usize]);
        ways.push(Way {
            path_index: path_index as u32,
            server: path.server,
            hops: path.hops,
            shared: before.shared + u32::from(link(Column::CapacityBps).is_finite()),
            rate_bps: before.rate_bps.min(link(Column::RateBps)),
            fastest_bps: before.fastest_bps.min(link(Column::RateBps)).min(link(Column::CapacityBps)),
            latency_s: before.latency_s + link(Column::LatencyS),
            joules_per_bit: before.joules_per_bit + link(Column::JoulesPerBit),
        });
    }
    ways.retain(|way| way.fastest_bps > 0.0 && columns[Column::ServerHz][way.server as usize] > 0.0);
    if ways.iter().any(|way| way.hops > 1) {
        drop_detours(problem, cell, ways);
    }
}

/// Drops each path that another to the same server matches in every respect. Such twins would
/// double the search at each user.
fn drop_detours(problem: &Problem, cell: usize, ways: &mut Vec<Way>) {
    ways.sort_by_key(|way| (way.server, way.shared, way.hops));
    let links = |way: &Way| shared_links(problem, cell, way.path_index);
    let beats = |rival: &Way, way: &Way| {
        rival.rate_bps >= way.rate_bps
            && rival.latency_s <= way.latency_s
            && rival.joules_per_bit <= way.joules_per_bit
            && links(rival).all(|link| links(way).any(|own| own == link))
    };
    let (mut kept, mut first_rival) = (0, 0);
    for index in 0..ways.len() {
        let way = ways[index];
        if first_rival < kept && ways[first_rival].server != way.server {
            first_rival = kept;
        }
        if !ways[first_rival..kept].iter().take(MAX_RIVALS).any(|rival| beats(rival, &way)) {
            ways[kept] = way;
            kept += 1;
        }
    }
    ways.truncate(kept);
}
