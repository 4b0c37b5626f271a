"""The map and the timeline."""

import os
import pickle
import sys
import warnings

import numpy as np
import pytest

import coopmec_fast as cm
import draws
from extended_cases import EXTENDED, solved
from solver_cases import case, small


def parts(axes):
    return {part.get_label().partition(", up to")[0]: part for part in axes.collections}


def ends_ms(axes, *names):
    bars = [bar for bars in axes.containers if bars.get_label() in names for bar in bars]
    return [bar.get_x() + bar.get_width() for bar in bars if bar.get_width()]


def test_the_map_shows_every_server_and_every_used_link(tmp_path):
    problem = case("paper-loaded")
    solution = cm.solve(problem)
    # Within the gap, a link that is worth almost nothing may be used or not.
    used = set(solution.flows.path.ravel()) - {-1}
    assert 6 <= len(used) < len(problem.links)
    axes = cm.plot_network(problem, solution, tmp_path / "map.png").axes[0]
    forwarded = next(part for part in axes.collections if part.get_label().startswith("forwarded"))
    assert (len(forwarded.get_segments()), len(axes.texts)) == (len(used), 4)
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("topology", ["ring", "grid", "star_max", "mesh", "none"])
def test_a_map_without_positions_keeps_cells_apart_and_links_short(topology):
    problem = cm.paper_scenario(cells=36, users_per_cell=1, topology=topology)
    problem = problem.replace(cells=problem.cells.replace(x_m=None, y_m=None))
    places = cm.plot_network(problem, cm.solve(problem)).axes[0].collections[-1].get_offsets()
    apart = np.linalg.norm(places[:, None] - places, axis=2)
    assert np.sort(apart, axis=1)[:, 1].min() > 0.05
    assert np.all(apart[problem.links.source, problem.links.target] < 2)


def test_in_the_timeline_slots_fill_the_frame_and_work_ends_at_the_deadline():
    problem = case("paper-loaded")
    solution = cm.solve(problem)
    axes = cm.plot_timeline(problem, solution, cell=0).axes[0]
    ends = {
        bars.get_label(): [bar.get_x() + bar.get_width() for bar in bars if bar.get_width()]
        for bars in axes.containers
    }
    assert max(ends["radio slot"]) == pytest.approx(1e3 * solution.frame_s[0])
    assert ends["other server"] == pytest.approx([100] * len(ends["backhaul"]), rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_odd_networks_can_be_drawn(seed, tmp_path):
    problem = draws.wide_range_variant("edge-values", seed, max_users=seed).replace(max_cpu_hz=1e12)
    names = [rf"$\bad{cell}$" for cell in range(len(problem.cells))]
    problem = problem.replace(cells=problem.cells.replace(name=names))
    for plot in (cm.plot_network, cm.plot_timeline):
        plot(problem, cm.solve(problem), tmp_path / "picture.svg")
        assert "<svg" in (tmp_path / "picture.svg").read_text()


def test_what_cannot_be_drawn_is_named():
    problem, stuck = small(), case("paper-as-printed")
    with pytest.raises(ValueError, match="cell 5 does not exist"):
        cm.plot_timeline(problem, cm.solve(problem), cell=5)
    with pytest.raises(ValueError, match="status is infeasible"):
        cm.plot_network(stuck, cm.solve(stuck))


@pytest.mark.parametrize("key", EXTENDED)
def test_every_model_shows_each_used_link_and_each_end(key):
    problem, solution = solved(key)
    flows, own = solution.flows, solution.via[solution.flows.user] == 0
    shown = (problem.users.cell == 0) | (solution.via == 0)
    finish_s = solution.finish_s[shown & (solution.finish_s > 0)]
    lines = [
        part
        for part in cm.plot_network(problem, solution).axes[0].collections
        if ", up to" in part.get_label()
    ]
    assert sum(len(part.get_segments()) for part in lines) == len({*flows.path.ravel()} - {-1})
    axes = cm.plot_timeline(problem, solution, cell=0).axes[0]
    ends = ends_ms(axes, "own server", "other server", "phone computes", "backhaul", "upload")
    ends += [1e3 * solution.frame_s[0]]
    assert np.isclose(1e3 * finish_s[:, None], ends).any(axis=1).all()
    assert max(ends) == pytest.approx(1e3 * finish_s.max())
    assert max(ends) < axes.get_xlim()[1] < np.inf
    if problem.access != "tdma":
        assert ends_ms(axes, "upload") == pytest.approx(1e3 * flows.slot_s[shown[flows.user]])
        slices = [bar.get_width() for bar in axes.child_axes[0].containers[0] if bar.get_width()]
        assert slices == pytest.approx(flows.bandwidth_hz[own] / 1e6)


def load_bps(problem, solution):
    flows = solution.flows
    return [flows.rate_bps[(flows.path == k).any(axis=1)].sum() for k in range(len(problem.links))]


def test_scarce_links_and_the_cells_on_a_path_are_marked():
    problem, solution = solved("tdma shared")
    assert np.isclose(load_bps(problem, solution), problem.links.capacity_bps, rtol=1e-3).any()
    assert "over a scarce link" not in parts(cm.plot_network(problem, solution).axes[0])
    narrow = problem.replace(capacity_bps=problem.links.capacity_bps / 5)
    priced = cm.solve(narrow)
    is_dear = priced.link_price * narrow.links.capacity_bps > 0.05 * priced.cost_j / 4
    scarce = parts(cm.plot_network(narrow, priced).axes[0])["over a scarce link"]
    assert len(scarce.get_segments()) == is_dear.sum()
    texts = [text.get_text() for text in cm.plot_timeline(problem, solution, cell=0).axes[0].texts]
    assert any(text.startswith("server 2 via ") for text in texts)


def test_who_is_dropped_or_uses_another_station_is_shown():
    problem, solution = solved("whole overload")
    axes, users = cm.plot_network(problem, solution).axes[0], problem.users
    dropped = solution.run_at == cm.DROPPED
    assert np.array_equal(parts(axes)["task dropped"].get_offsets()[:, 0], users.x_m[dropped])
    assert sum(len(p.get_offsets()) for name, p in parts(axes).items() if "task" in name) == 8
    assert "8 tasks" in axes.get_title() and f"{dropped.sum()} dropped" in axes.get_title()
    rows = [name for cell in range(4) for name in row_names(problem, solution, cell)]
    assert rows == [f"{u}{' (dropped)' * bool(dropped[u])}" for u in range(9) if u != 3]

    problem, solution = solved("whole stations")
    moved = np.flatnonzero(solution.via != problem.users.cell)
    lines = parts(cm.plot_network(problem, solution).axes[0])["sent through another cell"]
    assert [end[0] for _, end in lines.get_segments()] == [*problem.cells.x_m[solution.via[moved]]]
    user, cell, station = moved[0], problem.users.cell[moved[0]], solution.via[moved[0]]
    assert f"{user} (through cell {station})" in row_names(problem, solution, cell)
    assert f"{user} (of cell {cell})" in row_names(problem, solution, station)


def row_names(problem, solution, cell):
    axes = cm.plot_timeline(problem, solution, cell=cell).axes[0]
    return [text.get_text() for text in axes.get_yticklabels()]


def test_in_a_city_nothing_covers_the_map_and_absent_servers_get_no_disc():
    speeds = np.where(np.arange(25) % 12 == 0, 2e9, 0)
    options = {"cells": 25, "users_per_cell": 2, "topology": "grid", "access": "fdma"}
    problem = cm.paper_scenario(
        **options, server_hz=speeds, site_spacing_m=5e3, cloud_latency_s=0.01
    )
    figure = cm.plot_network(problem, cm.solve(problem))
    figure.draw_without_rendering()
    axes = figure.axes[0]
    assert len(parts(axes)["site without a server"].get_offsets()) == 22
    assert len(axes.collections[-1].get_offsets()) == 4
    assert not hasattr(parts(axes)["to the cloud"], "get_segments")
    key = axes.get_legend().get_title()
    assert "highest price" in key.get_text() and "unused" not in key.get_text()
    assert figure.bbox.y0 <= axes.get_legend().get_window_extent().y0
    assert not key.get_window_extent().overlaps(axes.get_window_extent())
    assert axes.get_xlabel() == "x (km)" and "20" in [t.get_text() for t in axes.get_xticklabels()]


@pytest.mark.parametrize("server_hz", [0, 1e9])
def test_a_map_where_no_server_is_used(server_hz, tmp_path):
    problem = cm.paper_scenario(server_hz=server_hz, cells=2, max_offload_bits=0, task_bits=1e4)
    assert len(cm.plot_network(problem, cm.solve(problem), tmp_path / "map.png").axes) == 1


@pytest.mark.parametrize("deadline_s", [0.02, 0.24, 0.26, 0.49])
def test_labels_stay_within_the_timeline(deadline_s):
    problem = cm.paper_scenario(
        users_per_cell=[2, 0], server_hz=[0, 1e11], access="fdma", deadline_s=[deadline_s, 0.5]
    )
    problem = problem.replace(cells=problem.cells.replace(name=["A", "W" * 60]))
    figure = cm.plot_timeline(problem, cm.solve(problem))
    figure.draw_without_rendering()
    inside, boxes = figure.axes[0].bbox, [text.get_window_extent() for text in figure.axes[0].texts]
    assert len(boxes) == 2 and all(inside.x0 < box.x0 < box.x1 < inside.x1 for box in boxes)


def test_a_cloud_neither_dwarfs_the_servers_nor_hides_among_them():
    problem, solution = solved("tdma cloud")
    for shown in (problem, problem.replace(cells=problem.cells.replace(x_m=None, y_m=None))):
        axes = cm.plot_network(shown, solution).axes[0]
        discs = axes.collections[-1]
        assert discs.get_sizes().min() > 200
        assert discs.get_offsets()[4, 1] > discs.get_offsets()[:4, 1].max()
        assert any(text.get_text().startswith("4 (cloud), 100 GHz") for text in axes.texts)


def test_a_far_off_site_does_not_shrink_the_city():
    problem = cm.paper_scenario(cells=25, users_per_cell=2, topology="grid")
    problem = problem.replace(
        cells=problem.cells.replace(x_m=np.append(problem.cells.x_m[:-1], 1.6e6))
    )
    axes = cm.plot_network(problem, cm.solve(problem)).axes[0]
    assert np.ptp(axes.get_xlim()) < 4000
    assert "1 far-off site" in axes.get_title()
    assert any("1,599 km away" in text.get_text() for text in axes.texts)


def test_letters_that_no_font_has_get_one_warning(tmp_path):
    problem = cm.paper_scenario()
    names = ["Zürich", "Москва", "\U00030000\U00030001", "\U00030002"]
    problem = problem.replace(cells=problem.cells.replace(name=names))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        axes = cm.plot_network(problem, cm.solve(problem), tmp_path / "map.png").axes[0]
    assert [warning.category for warning in caught] == [cm.InputWarning]
    assert [text.get_text().partition(":")[0] for text in axes.texts] == [*names[:2], "2", "3"]


def test_a_picture_can_be_pickled():
    figure = cm.plot_timeline(small(), cm.solve(small()))
    assert pickle.loads(pickle.dumps(figure))._repr_png_() == figure._repr_png_()


def test_each_picture_shows_once_in_a_fresh_jupyter_kernel(tmp_path):
    from jupyter_client import KernelManager

    setup = "import coopmec_fast as cm; p = cm.paper_scenario(); s = cm.solve(p); "
    cells = [setup + "cm.plot_network(p, s)", "cm.plot_timeline(p, s)"]
    cells.append("import matplotlib.pyplot as plt; plt.close(plt.figure()); cm.plot_network(p, s)")
    manager = KernelManager(connection_file=str(tmp_path / "kernel.json"))
    manager.kernel_spec.argv[0] = sys.executable
    manager.start_kernel(env=os.environ | {"IPYTHONDIR": str(tmp_path)})
    client = manager.client()
    try:
        client.start_channels()
        client.wait_for_ready(timeout=120)
        for code in cells:
            messages = []
            client.execute_interactive(code, timeout=120, output_hook=messages.append)
            assert sum("image/png" in m["content"].get("data", ()) for m in messages) == 1, messages
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def test_the_title_and_the_legend_of_a_map_stay_within_the_figure(tmp_path):
    problem = cm.paper_scenario(task_bits=35e3, capacity_bps=2e6, latency_s=2e-3)
    figure = cm.plot_network(problem, cm.solve(problem), tmp_path / "map.png")
    figure.set_layout_engine("none")
    box = figure.get_tightbbox()
    assert (box.min >= 0).all() and (box.max <= figure.get_size_inches()).all()
