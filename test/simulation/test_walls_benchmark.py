from importlib import import_module


def test_the_default_filter_withstands_walls(monkeypatch, pytestconfig):
    monkeypatch.syspath_prepend(pytestconfig.rootpath)
    walls = import_module("benchmarks.walls")
    figures = walls.trial(("ground, odometry", 1, 25.0))
    default, plain = figures["link_state"], figures["ekf"]
    assert default["rmse_xy"] < min(0.25, plain["rmse_xy"] / 3)
    assert default["detected"] > 0.6
    assert default["false_alarms"] < 0.02
    assert default["heading_time"] < 15
    assert walls.row("case", [figures])[4] == f"{default['rmse_xy'] / figures['gated ekf']['rmse_xy']:.2f}"
