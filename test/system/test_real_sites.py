"""A floor plan and a site map on real recordings, where those are at hand."""

import pytest
from commands import command

from benchmarks import real_sites, scoring
from nlos_localization.io.site_map import read_site_map

ROOT = scoring.RECORDINGS.parent
OFFICE, LESSON, HALL = ROOT / "sites/intel_office5", ROOT / "lessons/intel_office2_long", ROOT / "sites/malaga_hall"
pytestmark = pytest.mark.skipif(not OFFICE.exists(), reason="the recordings of real sites are not in the repository")


def rmse(folder, with_plan=False, site_map=None):
    return float(real_sites.measure(folder, with_plan, site_map)[0])


def test_an_architects_plan_keeps_the_track_in_the_offices_corridors():
    assert rmse(OFFICE, with_plan=True) < 1.15


def test_a_lidars_map_of_walls_that_block_nothing_does_no_harm():
    assert rmse(HALL, with_plan=True) < 1.05 * rmse(HALL)


def test_a_coarse_radios_run_is_learnt_with_the_default_noise_and_halves_the_error(tmp_path):
    assert command("learn", LESSON, "--set", "range_stddev=0.1", "--out", tmp_path / "map") == 0
    site_map = read_site_map(tmp_path / "map")
    assert site_map.detail >= 0.8 and rmse(OFFICE, site_map=site_map) < 0.5 * rmse(OFFICE)
