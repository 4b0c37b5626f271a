"""The summary and the pictures."""

import subprocess
import sys

import numpy as np
import pytest

import coopmec_fast as cm
import draws
from solver_cases import case, small


def test_the_summary_of_the_papers_case():
    problem = case("paper-loaded")
    text = cm.summary(problem, cm.solve(problem))
    for part in ("optimal", "0.0822827 J", "J radio", "gap", "96.5%", "1.7 GHz", "0 -> 3"):
        assert part in text
    assert text.splitlines()[-3].startswith("bandwidth of cell 3")


def test_a_city_with_long_names_fits_one_screen():
    problem = draws.grid(400, 5)
    names = [f"Site {cell}\non the corner of two very long streets" for cell in range(400)]
    problem = problem.replace(cells=problem.cells.replace(name=names))
    lines = cm.summary(problem, cm.solve(problem)).splitlines()
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 80
    assert any(line.startswith("Site ") for line in lines)


@pytest.mark.parametrize("variant", ["edge-values", "everything"])
def test_any_solution_has_a_summary(variant):
    for seed in range(100):
        problem = draws.wide_variant(variant, seed)
        for solution in (cm.solve(problem), cm.solve(problem, "local")):
            text = cm.summary(problem, solution)
            assert solution.status in text
            assert " nan" not in text


def test_the_map_shows_every_server_and_every_used_link(tmp_path):
    problem = case("paper-loaded")
    axes = cm.plot_network(problem, cm.solve(problem), tmp_path / "map.png").axes[0]
    forwarded = next(part for part in axes.collections if part.get_label().startswith("forwarded"))
    assert (len(forwarded.get_segments()), len(axes.texts)) == (6, 4)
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
    problem = draws.wide_variant("edge-values", seed, most_users=seed).replace(max_cpu_hz=1e12)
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


def test_importing_and_solving_load_no_heavy_library():
    code = (
        "import sys, coopmec_fast as cm; p = cm.paper_scenario(); cm.summary(p, cm.solve(p)); "
        "print({'matplotlib', 'pandas', 'networkx', 'distributed', 'scipy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
