"""What an imported network may have by accident: separate parts, and a noise below thermal."""

import numpy as np

from .._model.tables import Cells, Links

# kT at 290 K.
_THERMAL_W_PER_HZ = 4e-21
_MAX_LISTED = 5


def implausibilities(cells: Cells, links: Links) -> list[str]:
    """Clauses for a warning."""
    return [*_separate_parts(cells, links), *_noise_below_thermal(cells)]


def _separate_parts(cells: Cells, links: Links) -> list[str]:
    """A network without any link is meant to be so."""
    if not len(links):
        return []
    from scipy.sparse import coo_array, csgraph

    # SciPy before 1.11 takes only 32-bit indices here.
    ends = links.source.astype(np.int32), links.target.astype(np.int32)
    graph = coo_array((np.ones(len(links)), ends), shape=(len(cells), len(cells)))
    count, part = csgraph.connected_components(graph, directed=False)
    if count == 1:
        return []
    sizes = np.bincount(part)
    listed = ", ".join(f"{size:,}" for size in np.sort(sizes)[::-1][:_MAX_LISTED])
    site = int(np.argmax(part == sizes.argmin()))
    return [
        f"the backhaul falls into {count:,} separate parts (of {listed}"
        f"{', ...' if count > _MAX_LISTED else ''} sites; the smallest has site "
        f"{repr(cells.name[site]) if cells.name else site}), which cannot pass work to each other"
    ]


def _noise_below_thermal(cells: Cells) -> list[str]:
    thermal_w = _THERMAL_W_PER_HZ * cells.bandwidth_hz
    # A noise of -174 dBm/Hz, as papers round it, is thermal.
    return [
        f"a noise_w of {cells.noise_w[cell]:.3g} W is below the thermal noise in "
        f"{cells.bandwidth_hz[cell] / 1e6:.4g} MHz, {thermal_w[cell]:.3g} W, so the radio is "
        "better than any real one: raise noise_w with bandwidth_hz"
        for cell in np.flatnonzero(cells.noise_w < 0.99 * thermal_w)[:1]
    ]
