//! The least latency and fee, and the greatest rate, of the paths from a station to each site.

use coopmec_model::problem::{Column, Problem};

/// Each number is the best of any path to the site, so no path is better in any respect.
#[derive(Clone)]
pub struct PathBounds {
    pub site: usize,
    pub latency_s: f64,
    pub joules_per_bit: f64,
    pub rate_bps: f64,
    /// A path of the least latency, and of those with the fewest links.
    pub links: Vec<u32>,
}

/// For each station that has users, the `sites` that it reaches. Bellman-Ford, with one round for each hop.
pub fn path_bounds(problem: &Problem, sites: &[bool]) -> Vec<Vec<PathBounds>> {
    let (network, columns) = (problem.network, &problem.columns);
    let leaving = &network.leaving;
    let mut position = vec![usize::MAX; network.cells];
    let from = |station: usize| {
        let home =
            PathBounds { site: station, latency_s: 0.0, joules_per_bit: 0.0, rate_bps: f64::INFINITY, links: vec![] };
        let mut found = Vec::from_iter((network.senders[station] > 0).then_some(home));
        let (mut frontier, mut hops) = (found.clone(), 0);
        position[station] = 0;
        while hops < network.max_hops && !frontier.is_empty() {
            let mut changed = Vec::new();
            for (near, &link) in frontier.iter().flat_map(|near| leaving.of(near.site).iter().map(move |l| (near, l))) {
                let (site, own) = (network.target[link as usize] as usize, |column| columns[column][link as usize]);
                let rate_bps = near.rate_bps.min(own(Column::RateBps)).min(own(Column::CapacityBps));
                let latency_s = near.latency_s + own(Column::LatencyS);
                let joules_per_bit = near.joules_per_bit + own(Column::JoulesPerBit);
                let links = || [&near.links[..], &[link]].concat();
                match found.get_mut(position[site]) {
                    _ if rate_bps == 0.0 => continue,
                    None => {
                        position[site] = found.len();
                        found.push(PathBounds { site, latency_s, joules_per_bit, rate_bps, links: links() });
                    }
                    Some(far) => {
                        if latency_s < far.latency_s {
                            (far.latency_s, far.links) = (latency_s, links());
                        } else if joules_per_bit >= far.joules_per_bit && rate_bps <= far.rate_bps {
                            continue;
                        }
                        far.joules_per_bit = far.joules_per_bit.min(joules_per_bit);
                        far.rate_bps = far.rate_bps.max(rate_bps);
                    }
                }
                changed.push(position[site]);
            }
            changed.sort_unstable();
            changed.dedup();
            (frontier, hops) = (changed.iter().map(|&index| found[index].clone()).collect(), hops + 1);
        }
        position[station] = usize::MAX;
        found.iter().for_each(|bounds| position[bounds.site] = usize::MAX);
        found.retain(|bounds| sites[bounds.site]);
        found
    };
    (0..network.cells).map(from).collect()
}
