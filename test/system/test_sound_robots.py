"""A short form of the benchmark of sound robots: nothing is wrong, so nothing may be blamed."""

import pytest

from benchmarks import sound

MINUTES = 0.75


@pytest.mark.parametrize("robot", sound.ROBOTS)
def test_in_the_workshop(robot):
    assert sound.run("workshop", robot, MINUTES).failures == []


@pytest.mark.parametrize("site", ["warehouse", "aisles"])
@pytest.mark.parametrize("robot", ["wheels", "ranges"])
def test_among_racks(site, robot):
    assert sound.run(site, robot, MINUTES).failures == []
