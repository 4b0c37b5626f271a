//! The memory of a solve, and the view of it that the algorithms work on.

use crate::blocks::{Block, blocks_for};
use crate::interior::servers::Servers;
use coopmec_floor::lanes::Lanes;
use coopmec_floor::layout::Layout;
use coopmec_floor::model::network::Network;
use coopmec_floor::model::problem::{Column, Columns};
use coopmec_floor::team::Team;

/// Everything that a solve writes to. It is allocated once per network, and holds nothing that
/// one solve could pass on to the next.
pub struct Workspace<V> {
    blocks: Vec<Block<V>>,
    servers: Servers,
}

/// A workspace with a problem loaded.
pub struct Pass<'a, V> {
    pub network: &'a Network,
    pub layout: &'a Layout,
    pub columns: &'a Columns<'a>,
    pub team: &'a Team,
    pub blocks: &'a mut [Block<V>],
    pub servers: &'a mut Servers,
}

/// Runs `$work` on every block, on the team's threads and in the lanes' instruction set.
macro_rules! each_block {
    ($pass:expr, |$block:ident, $shape:pat_param| $work:expr) => {{
        let shapes = &$pass.layout.shapes;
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
    pub fn new(layout: &Layout) -> Self {
        Self { blocks: blocks_for(layout), servers: Servers::new(layout) }
    }

    /// The view of a workspace into which these columns are already loaded.
    pub fn view<'a>(
        &'a mut self,
        network: &'a Network,
        layout: &'a Layout,
        columns: &'a Columns<'a>,
        team: &'a Team,
    ) -> Pass<'a, V> {
        Pass { network, layout, columns, team, blocks: &mut self.blocks, servers: &mut self.servers }
    }

    pub fn load<'a>(
        &'a mut self,
        network: &'a Network,
        layout: &'a Layout,
        columns: &'a Columns<'a>,
        team: &'a Team,
    ) -> Pass<'a, V> {
        self.servers.capacity[..network.cells].copy_from_slice(&columns[Column::ServerHz]);
        let pass = self.view(network, layout, columns, team);
        each_block!(pass, |block, shape| block.load(shape, columns));
        pass
    }
}
