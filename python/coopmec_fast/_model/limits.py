"""Limits on a problem's size, checked before the memory is taken."""

import numpy as np

from .columns import Indices

MAX_ROWS = {"cells": 1_000_000, "users": 10_000_000, "links": 20_000_000, "channels": 20_000_000}
MAX_ROUTES = 50_000_000
MAX_SERVER_PAIRS = 200_000_000

_SPARSER = "; use a sparser backhaul, such as a grid or each cell's nearest neighbours"


def check_rows(table: str, rows: int) -> None:
    if rows > MAX_ROWS[table]:
        advice = _SPARSER if table == "links" else ""
        raise ValueError(f"{rows:,} {table} are over the limit of {MAX_ROWS[table]:,}{advice}")


def surely_fits(cells: int, users: int) -> bool:
    """Whether even a full mesh would pass `check_size`."""
    return users * cells <= MAX_ROUTES and cells**3 <= MAX_SERVER_PAIRS


def check_size(users_in_cell: Indices, links_out: Indices) -> None:
    """Refuse a network by its counts per cell, which are known before it is built."""
    check_rows("users", int(users_in_cell.sum()))
    check_rows("links", int(links_out.sum()))
    servers = links_out + 1
    routes = int(users_in_cell @ servers)
    if routes > MAX_ROUTES:
        raise ValueError(
            f"{routes:,} routes (one for each user and each server that it can reach) are over "
            f"the limit of {MAX_ROUTES:,}{_SPARSER}"
        )
    pairs = int(np.square(servers[users_in_cell > 0]).sum())
    if pairs > MAX_SERVER_PAIRS:
        raise ValueError(
            f"{pairs:,} server pairs (for each cell with users, the square of the servers that it "
            f"can reach) are over the limit of {MAX_SERVER_PAIRS:,}{_SPARSER}"
        )
