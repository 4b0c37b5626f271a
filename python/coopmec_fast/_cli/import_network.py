"""Make a problem from tables of sites and users, or from a graph file.

A table is CSV, .xlsx or GeoJSON. A graph is GraphML, GML or node-link JSON.
Positions are latitude and longitude, or x_m and y_m. Columns with the problem's own names
(server_hz, task_bits, ...) are used; the flags fill in what the files leave out.

examples:
  coopmec import sites.csv users.csv -o city.json
  coopmec import sites.csv users.csv --links links.csv --two-way -o city/
  coopmec import sites.csv users.csv --tasks whole --access fdma --stations 3 -o choice.json
  coopmec import backhaul.graphml --users-per-cell 10 -o network.json
  coopmec import backhaul.gml --shared-links --latency-s-per-m 5e-9 --max-hops 2 -o network.json
"""

import argparse
from typing import Any

from .._networks.graph import from_graph
from .._networks.links import TOPOLOGIES
from .._networks.positions import from_positions
from .flags import (
    COLUMN_FLAGS,
    MODEL_FLAGS,
    add_problem_output,
    add_scenario_flags,
    number,
    scenario_options,
    write_problem,
)
from .outputs import check_problem_output

_FOR_BOTH = ("seed", "encoding", "coordinates", "two_way", "shared_links", "latency_s_per_m")
_FOR_POSITIONS = ("topology", "neighbours", "links")
_FOR_GRAPHS = ("users_per_cell", "max_distance_m", "rate_attribute")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("network", metavar="SITES|GRAPH", help="a table of sites, or a graph")
    parser.add_argument("users", metavar="USERS", nargs="?", help="a table of users, for SITES")
    add_problem_output(parser)
    parser.add_argument("--encoding", metavar="NAME", help="of legacy files, such as cp1251")
    parser.add_argument(
        "--min-distance-m",
        type=number,
        metavar="X",
        help="nearest that a user is to its site (default: 10; with a graph, 50)",
    )
    parser.add_argument(
        "--coordinates", metavar="UNIT", help="metres or degrees, for plain x and y"
    )
    _add_link_flags(parser.add_argument_group("links"))
    _add_position_flags(parser.add_argument_group("with SITES and USERS"))
    _add_graph_flags(parser.add_argument_group("with a GRAPH"))
    add_scenario_flags(parser, (*MODEL_FLAGS, "stations", *COLUMN_FLAGS, "carrier_hz"))


def _add_link_flags(group: Any) -> None:
    group.add_argument(
        "--two-way",
        action=argparse.BooleanOptionalAction,
        help="whether each row of --links, or each directed edge, also runs from target to source",
    )
    group.add_argument(
        "--shared-links",
        action="store_true",
        help="take a link's speed as its capacity, which all flows share",
    )
    group.add_argument(
        "--latency-s-per-m", type=number, metavar="X", help="latency by distance; in fibre, 5e-9"
    )


def _add_position_flags(group: Any) -> None:
    group.add_argument(
        "--topology", metavar="NAME", help=f"nearest (the default), {', '.join(TOPOLOGIES)}"
    )
    group.add_argument(
        "--neighbours", type=int, metavar="K", help="link each site to its K nearest (default: 3)"
    )
    group.add_argument("--links", metavar="FILE", help="source, target and any columns of links")


def _add_graph_flags(group: Any) -> None:
    group.add_argument("--users-per-cell", type=int, metavar="N", help="users a node (default: 7)")
    group.add_argument(
        "--max-distance-m", type=number, metavar="X", help="farthest user (default: 200)"
    )
    group.add_argument("--rate-attribute", metavar="NAME", help="edge attribute with the bit/s")


def run(arguments: argparse.Namespace) -> int:
    own = (*_FOR_BOTH, *_FOR_POSITIONS, *_FOR_GRAPHS)
    options = scenario_options(arguments) | {name: getattr(arguments, name) for name in own}
    options = {name: value for name, value in options.items() if value is not None}
    check_problem_output(arguments.output, [arguments.network, arguments.users, arguments.links])
    if arguments.users is not None:
        _refuse(options, _FOR_GRAPHS, "a graph")
        problem = from_positions(arguments.network, arguments.users, **options)
    else:
        _refuse(options, _FOR_POSITIONS, "files of both sites and users")
        problem = from_graph(arguments.network, **options)
    write_problem(problem, arguments.output)
    return 0


def _refuse(options: dict[str, Any], names: tuple[str, ...], needs: str) -> None:
    for name in names:
        if name in options:
            raise ValueError(f"--{name.replace('_', '-')} only goes with {needs}")
