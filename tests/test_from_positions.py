"""Problems from the positions of sites and users."""

import math

import numpy as np
import pandas as pd
import pytest

import coopmec_fast as cm

SITES = {"id": [11, 12, 13], "name": ["A", "B", "C"], "x_m": [0, 400, 1000], "y_m": [0, 0, 0]}
USERS = {"x_m": [380, 0, 3], "y_m": [15, 100, 4]}
METRES_PER_DEGREE = 6_371_008.8 * math.pi / 180


def rates(problem):
    links = problem.links
    return dict(zip(zip(links.source, links.target, strict=True), links.rate_bps, strict=True))


def distances(sites, users, **options):
    problem = cm.from_positions(sites, users, channel_gain=lambda d: d * 1e-12, **options)
    return problem.users.channel_gain * 1e12


def test_users_join_the_nearest_site_and_keep_their_order():
    problem = cm.from_positions(SITES, USERS, fading=False)
    assert problem.users.cell.tolist() == [1, 0, 0]
    assert problem.cells.name == ("A", "B", "C")
    loss_db = 36.8 * np.log10([25, 100, 10]) + 43.8 + 20 * np.log10(0.5)
    assert -10 * np.log10(problem.users.channel_gain) == pytest.approx(loss_db)


def test_tables_and_arrays_agree():
    unnamed = {"x_m": SITES["x_m"], "y_m": SITES["y_m"]}
    expected = cm.from_positions(unnamed, USERS)
    frames = pd.DataFrame(unnamed, index=[5, 1, 3]), pd.DataFrame(USERS)
    assert cm.from_positions(*frames) == expected
    assert cm.from_positions(*(frame.to_numpy() for frame in frames)) == expected
    assert cm.from_positions(*(frame.to_records() for frame in frames)) == expected
    assert cm.from_positions(unnamed, USERS, seed=1) != expected


def test_degrees_are_measured_on_the_globe_across_the_date_line():
    sites = {"lat": [60, 60], "lon": [179.9, -179.999]}
    users = {"lat": [60, 60.001], "lon": [179.999, 179.9]}
    assert distances(sites, users) == pytest.approx([METRES_PER_DEGREE / 1000] * 2)
    problem = cm.from_positions(sites, users)
    assert problem.users.cell.tolist() == [1, 0]
    assert np.diff(problem.cells.x_m) == pytest.approx(0.101 * METRES_PER_DEGREE / 2, rel=1e-5)
    assert problem.users.y_m[1] - problem.cells.y_m[0] == pytest.approx(111.195, rel=1e-4)


def test_degrees_without_a_header_are_never_silently_metres():
    sites, users = [[-37.81, 144.97]], [[-37.811, 144.97]]
    expected = pytest.approx([METRES_PER_DEGREE / 1000])
    assert distances(sites, users, coordinates="degrees") == expected
    assert distances(sites, users, coordinates="metres") == pytest.approx([10])
    with pytest.warns(cm.InputWarning, match="read as degrees"):
        assert distances(sites, users) == expected
    with pytest.warns(cm.InputWarning, match="x is longitude"):
        assert distances({"X": 144.97, "Y": -37.81}, {"X": 144.97, "Y": -37.811}) == expected


def test_a_gain_function_may_take_one_distance_and_may_fade():
    def one_distance(d):
        return 1e-6 / math.pow(d, 2)

    gains = cm.from_positions(SITES, USERS, channel_gain=one_distance).users.channel_gain
    assert gains * 1e6 == pytest.approx([25**-2, 100**-2, 10**-2])
    faded, plain = (cm.from_positions(SITES, USERS, fading=f).users for f in (True, False))
    ratio = distances(SITES, USERS, fading=True) / distances(SITES, USERS)
    assert ratio == pytest.approx(faded.channel_gain / plain.channel_gain)


def test_columns_override_keywords_and_keywords_override_defaults():
    users = USERS | {"task_bits": [1e4, 2e4, 3e4], "cell": ["A", "A", "C"], "id": [7, 8, 9]}
    with pytest.warns(cm.InputWarning, match="task_bits overrides"):
        problem = cm.from_positions(SITES, users, task_bits=5e4, deadline_s=0.2, server_hz=6e9)
    assert problem.users.task_bits.tolist() == [1e4, 2e4, 3e4]
    assert problem.users.cell.tolist() == [0, 0, 2]
    assert problem.users.name == ("7", "8", "9")
    assert problem == problem.replace(deadline_s=0.2, server_hz=6e9)


def test_ids_stand_in_for_names_that_repeat():
    assert cm.from_positions(SITES | {"name": "A"}, USERS).cells.name == ("11", "12", "13")


def test_nearest_neighbours_and_named_topologies():
    chain = dict.fromkeys([(0, 1), (1, 0), (1, 2), (2, 1)], 1e9)
    assert rates(cm.from_positions(SITES, USERS, neighbours=1, rate_bps=1e9)) == chain
    assert len(cm.from_positions(SITES, USERS, neighbours=99).links) == 6
    assert len(cm.from_positions(SITES, USERS, neighbours=0).links) == 0
    assert len(cm.from_positions(SITES, USERS, topology="star_min").links) == 4
    stacked = cm.from_positions(np.zeros((6, 2)), USERS, neighbours=2)
    assert np.bincount(stacked.links.source).min() >= 2


@pytest.mark.parametrize(
    "links",
    [
        {"from": ["A", "B"], "to": ["B", "C"]},
        {"source": [11, 12], "target": [12, 13]},
        {"source": ["11.0", "12.0"], "target": ["1.20E+01", "13"]},
        [(0, 1), (1, 2)],
        [("A", "B", 2e6), ("B", "C", 2e6)],
        cm.Links(source=[0, 1], target=[1, 2], rate_bps=2e6),
    ],
)
def test_links_by_name_id_or_row(links):
    assert rates(cm.from_positions(SITES, USERS, links=links)) == {(0, 1): 2e6, (1, 2): 2e6}
    assert len(cm.from_positions(SITES, USERS, links=links, two_way=True).links) == 4


def test_a_file_of_one_way_links_asks_whether_that_is_meant(tmp_path):
    path = tmp_path / "links.csv"
    path.write_text("source,target,rate_bps\nA,B,inf\nB,C,inf\n")
    with pytest.warns(cm.InputWarning, match="one-way"):
        found = rates(cm.from_positions(SITES, USERS, links=path))
    assert found == {(0, 1): math.inf, (1, 2): math.inf}
    assert len(cm.from_positions(SITES, USERS, links=path, two_way=False).links) == 2


def test_an_outlying_user_warns():
    with pytest.warns(cm.InputWarning, match="row 1: this user is 111 km from its site"):
        cm.from_positions({"lat": 1, "lon": 0}, {"lat": [1, 0], "lon": [0, 0]})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"users": {"lat": 1, "lon": 2}}, "both be in degrees or both in metres"),
        ({"sites": {"lat": 144, "lon": -37}, "users": {"lat": 0, "lon": 0}}, "swapped"),
        ({"users": {"x_m": [1, 2], "y_m": [1, math.nan]}}, "row 1: the value is missing"),
        ({"users": {"x_m": [1, 2], "y_m": [1]}}, "different lengths"),
        ({"users": np.zeros((2, 5))}, r"shape \(2, 5\)"),
        ({"links": [("A", "D")]}, "row 0: no sites have the id or name 'D'"),
        ({"links": [(11, 0)]}, "no sites have the id or name '0'"),
        ({"links": [("A", "B"), ("A", "B")]}, "row 1.*repeats the link"),
        ({"links": [], "topology": "ring"}, "not both"),
        ({"topology": "ring", "neighbours": 2}, "no meaning"),
        ({"neighbors": 2}, "did you mean 'neighbours'"),
        ({"task_bits": [1e4]}, "there are 3 users"),
        ({"channel_gain": lambda d: -20 * np.log10(d)}, "not dB"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        cm.from_positions(**{"sites": SITES, "users": USERS} | options)
