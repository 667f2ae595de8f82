import importlib
import os
import re
import sys
from importlib.metadata import EntryPoint
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

# Not by the option pythonpath, which the pytest of Ubuntu 22.04 lacks.
sys.path[:0] = map(str, Path(__file__).resolve().parents[:2])

from nlos_localization.filters import registry  # noqa: E402
from nlos_localization.measurements import registry as sensor_registry  # noqa: E402

os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"

# No rosdep key gives FilterPy or plotly, so under colcon the files that import them are left out.
_IMPORTS = {"filterpy": b"\nfrom filterpy", "plotly": b"\nfrom nlos_localization.evaluation.report "}
collect_ignore = [
    str(path)
    for library, line in _IMPORTS.items()
    if find_spec(library) is None
    for path in Path(__file__).parent.rglob("test_*.py")
    if line in path.read_bytes()
]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """The folder of real recordings, bags and ranging errors beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "recordings").is_dir():
        pytest.skip("needs the real data in ../shared, which is not part of this repository")
    return folder


@pytest.fixture
def install_sensor(tmp_path, monkeypatch):
    """install_sensor("name", "module:Class", source) lays a package out as pip would, for this test and its nodes."""
    folder, modules = tmp_path / "site-packages", []
    folder.mkdir()
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)

    def forget():
        sensor_registry._plugins.cache_clear()
        sensor_registry.kind_of.cache_clear()
        importlib.invalidate_caches()

    def install(name, target, source):
        modules.append(module := target.partition(":")[0])
        (folder / f"{module}.py").write_text(source, encoding="utf-8")
        (metadata := folder / f"{module}-1.dist-info").mkdir()
        (metadata / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {module}\nVersion: 1\n")
        (metadata / "entry_points.txt").write_text(f"[{sensor_registry.GROUP}]\n{name} = {target}\n")
        forget()

    yield install
    forget()
    for module in modules:
        sys.modules.pop(module, None)


@pytest.fixture
def barometer(install_sensor):
    """The module of the sensor in docs/plugins.md, installed."""
    page = (Path(__file__).resolve().parents[1] / "docs/plugins.md").read_text(encoding="utf-8")
    files = dict(re.findall(r"^`barometer/(\S+)`.*?```\w+\n(.*?)```", page, re.DOTALL | re.MULTILINE))
    entry = re.search(rf'"{sensor_registry.GROUP}"]\n(\w+) = "(.+)"', files["pyproject.toml"])
    install_sensor(*entry.groups(), files["barometer_sensor.py"])
    return importlib.import_module("barometer_sensor")


@pytest.fixture
def plugin(monkeypatch):
    """plugin("name", a test module's class) gives it an entry point for this test, and returns the name."""

    def register(name, kind):
        if not hasattr(sys.modules.get(kind.__module__), kind.__name__):  # pytest 6 does not list its modules there
            monkeypatch.setitem(sys.modules, kind.__module__, SimpleNamespace(**{kind.__name__: kind}))
        entry = EntryPoint(name, f"{kind.__module__}:{kind.__qualname__}", registry.GROUP)
        monkeypatch.setitem(registry._entry_points(), name, entry)
        return name

    yield register
    registry.load_filter.cache_clear()
