import numpy as np
import pytest
import shapely

from navd.maps.coast import sea_of
from navd.maps.files import read_map

STREETS = np.array([(x, y) for x in np.arange(0, 0.1, 0.002) for y in np.arange(0.052, 0.1, 0.002)])


def is_wet(sea, *places):
    return shapely.contains(shapely.union_all(sea), shapely.points(places)).tolist()


@pytest.mark.parametrize(
    "coast",
    [
        [[(0, 0.05), (0.05, 0.01), (0.1, 0.05)]],
        [[(0.02, 0.04), (0.05, 0.01), (0.08, 0.04)]],  # it ends inside the map
        [[(0, 0.05), (0.04, 0.01)], [(0.05, 0.01), (0.1, 0.05)]],  # a piece is missing
    ],
)
def test_a_cut_coastline_has_its_sea_and_floods_no_street(coast):
    sea = sea_of([shapely.LineString(line) for line in coast], STREETS)
    assert is_wet(sea, (0.02, 0.015), (0.05, 0.04)) == [True, False]
    assert not any(is_wet(sea, *STREETS))


def test_a_coast_that_is_drawn_the_wrong_way_round_floods_no_street():
    assert not any(
        is_wet(sea_of([shapely.LineString([(0.1, 0.051), (0, 0.051)])], STREETS), *STREETS)
    )


def test_water_and_land_add_under_a_sixth_to_a_real_map(data):
    _, stored = read_map(data / "maps" / "li-liechtenstein.osm.pbf")
    added = stored.features.nbytes + stored.feature_lines.nbytes
    assert 0 < added < sum(array.nbytes for array in stored) / 7
