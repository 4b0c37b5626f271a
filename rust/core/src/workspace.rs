//! The memory of a solve, and the view of it that the algorithms work on.

use crate::blocks::{Block, blocks_for};
use crate::interior::servers::Servers;
use crate::lanes::Lanes;
use crate::model::network::Network;
use crate::model::problem::{Column, Columns};
use crate::team::Team;

/// Everything that a solve writes to. It is allocated once per network, and holds nothing that
/// one solve could pass on to the next.
pub struct Workspace<V> {
    blocks: Vec<Block<V>>,
    servers: Servers,
}

/// A workspace with a problem loaded.
pub struct Pass<'a, V> {
    pub network: &'a Network,
    pub columns: &'a Columns<'a>,
    pub team: &'a Team,
    pub blocks: &'a mut [Block<V>],
    pub servers: &'a mut Servers,
}

/// Runs `$work` on every block, on the team's threads and in the lanes' instruction set.
macro_rules! each_block {
    ($pass:expr, |$block:ident, $shape:pat_param| $work:expr) => {{
        let shapes = &$pass.network.shapes;
        $pass.team.each($pass.blocks, |index, $block| {
            let $shape = &shapes[index];
            V::enabled(
                #[inline(always)]
                || $work,
            )
        })
    }};
}
pub(crate) use each_block;

impl<V: Lanes> Workspace<V> {
    pub fn new(network: &Network) -> Self {
        Self { blocks: blocks_for(network), servers: Servers::new(network) }
    }

    /// The view of a workspace into which these columns are already loaded.
    pub fn view<'a>(&'a mut self, network: &'a Network, columns: &'a Columns<'a>, team: &'a Team) -> Pass<'a, V> {
        Pass { network, columns, team, blocks: &mut self.blocks, servers: &mut self.servers }
    }

    pub fn load<'a>(&'a mut self, network: &'a Network, columns: &'a Columns<'a>, team: &'a Team) -> Pass<'a, V> {
        self.servers.capacity[..network.cells].copy_from_slice(&columns[Column::ServerHz]);
        let pass = self.view(network, columns, team);
        each_block!(pass, |block, shape| block.load(shape, columns));
        pass
    }
}
