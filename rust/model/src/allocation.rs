//! An allocation: the results of the users, cells and flows, with their multipliers.

use crate::network::Network;
use crate::problem::ANYWHERE;

/// Declares a row of results whose numbers can also be handled by position, as columns.
macro_rules! results {
    ($(#[$about:meta])* $row:ident, $names:ident { $($(#[$meaning:meta])* $field:ident,)+ }) => {
        $(#[$about])*
        #[derive(Clone, Copy, Debug, Default, PartialEq)]
        pub struct $row { $($(#[$meaning])* pub $field: f64,)+ }

        pub const $names: [&str; [$(stringify!($field)),+].len()] = [$(stringify!($field)),+];

        impl $row {
            #[inline]
            pub fn values(&self) -> [f64; $names.len()] {
                [$(self.$field),+]
            }

            pub fn from_fn(value: impl Fn(usize) -> f64) -> Self {
                let [$($field),+] = std::array::from_fn(value);
                Self { $($field),+ }
            }
        }
    };
}

results! {
    UserResult, USER_FIELDS {
        offloaded_bits,
        dropped_bits,
        local_hz,
        /// With bands: the longest of its flows' uploads, and the sums of their powers and slices.
        slot_s,
        power_w,
        bandwidth_hz,
        /// Unweighted.
        user_energy_j,
        finish_s,
        /// `LOCAL`, `DROPPED` or a server with whole tasks, else `ANYWHERE`.
        run_at,
        /// The cell that it sends through; its own if it sends nothing.
        via,
        /// Joules per Hz of the band that it draws on, at a fixed noise density; 0 under TDMA.
        band_price,
        /// Joules per watt of its cap, for split tasks with bands.
        power_price,
        /// A sender of a split task: what one more offloaded bit costs, with its radio and fees.
        bit_price,
        /// A sender of a whole task: the price of a second after its upload, which is `delay_weight` plus the
        /// multiplier of its deadline.
        delay_price,
    }
}

results! {
    CellResult, CELL_FIELDS {
        frame_s,
        /// `mu`, joules per Hz.
        server_price,
        /// `lambda`, joules per second of airtime.
        time_price,
    }
}

results! {
    /// What a flow carries and what it gets. Under TDMA its upload is its user's.
    FlowResult, FLOW_FIELDS {
        bits,
        hz,
        /// Infinite at home.
        rate_bps,
        slot_s,
        bandwidth_hz,
        power_w,
    }
}

/// A route in use.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Flow {
    pub user: u32,
    pub server: u32,
    /// How many of the allocation's `path_links` are its own.
    pub hops: u32,
    pub result: FlowResult,
}

/// Without an allocation cost and energy are infinite, the other numbers 0, and there are no flows.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Allocation {
    /// The objective.
    pub cost_j: f64,
    /// The phones' weighted energy.
    pub energy_j: f64,
    /// The sum of each constraint's multiplier times its right-hand side.
    pub priced_rhs_j: f64,
    pub users: Vec<UserResult>,
    pub cells: Vec<CellResult>,
    /// `kappa`, joules per bit/s of each link's capacity.
    pub link_prices: Vec<f64>,
    /// In the order of the users.
    pub flows: Vec<Flow>,
    /// The links of one flow after another, each from its first to its last.
    pub path_links: Vec<u32>,
}

impl Allocation {
    pub fn none(network: &Network) -> Self {
        Self {
            cost_j: f64::INFINITY,
            energy_j: f64::INFINITY,
            priced_rhs_j: 0.0,
            users: network
                .user_cell
                .iter()
                .map(|&cell| UserResult { run_at: ANYWHERE, via: cell.into(), ..UserResult::default() })
                .collect(),
            cells: vec![CellResult::default(); network.cells],
            link_prices: vec![0.0; network.links],
            flows: Vec::new(),
            path_links: Vec::new(),
        }
    }

    /// Each flow with its links.
    pub fn flows_with_links(&self) -> impl Iterator<Item = (&Flow, &[u32])> {
        let mut links = &self.path_links[..];
        self.flows.iter().map(move |flow| (flow, links.split_off(..flow.hops as usize).unwrap_or_default()))
    }

    /// Each flow that `network` has a path for, with that path's index among those of [`Network::station`]. The
    /// allocation may be another network's, so a flow whose links do not fit takes the first path to its server.
    pub fn flows_with_paths<'a>(&'a self, network: &'a Network) -> impl Iterator<Item = (&'a Flow, usize)> {
        self.flows_with_links().filter_map(|(flow, links)| {
            let user = Some(flow.user as usize).filter(|&user| user < network.users)?;
            let cell = network.station(user, self.users.get(user)?.via);
            let paths = network.paths.of(cell);
            let same = network.paths.find(cell, links).filter(|&path_index| paths[path_index].server == flow.server);
            Some((flow, same.or_else(|| paths.iter().position(|path| path.server == flow.server))?))
        })
    }
}
