"""What a floor plan and a site map are worth on real sites. A map is learnt by the command, from other runs."""

from __future__ import annotations

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import scoring
from nlos_localization import Localizer
from nlos_localization.core.results import Estimate
from nlos_localization.io.input import open_input
from nlos_localization.io.replay import replay
from nlos_localization.io.site_map import read_site_map
from nlos_localization.io.tables import markdown
from nlos_localization.site.site_map import SiteMap

# The runs of each site, and the lessons from which its map is learnt
SITES = {"sites/intel_*": "lessons/intel_*", "sites/malaga_*": "", "real_nlos/mcd_*": "lessons/mcd_*"}
FIGURES = "rmse_xy", "median_xy", "rmse_3d", "inside_95"


def learnt(lessons: list[Path]) -> SiteMap:
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-m", "nlos_localization", "learn", *map(str, lessons), "--out", f"{scratch}/map"]
        subprocess.run(command, check=True, capture_output=True)
        return read_site_map(f"{scratch}/map")


def measure(folder: Path, with_plan: bool, site_map: SiteMap | None) -> list[str]:
    """The figures, the CPU time in seconds, and the longest update in milliseconds."""
    source = open_input(folder)
    plan, truth, measurements = source.floor_plan() if with_plan else None, source.truth(), list(source.measurements())
    localizer = Localizer(source.anchors, source.settings, floor_plan=plan, site_map=site_map)
    poses, stamps, times = [], [], [time.process_time()]
    for result in replay(localizer, measurements):
        times.append(time.process_time())
        if isinstance(result, Estimate):
            poses.append(result)
        else:
            stamps.append(result.t)
    true = dict(zip("txyz", (truth.t, *truth.position.T)))
    figures = scoring.accuracy(scoring.columns(poses), true, np.array(stamps))
    cpu = f"{times[-1] - times[0]:.1f}", f"{1e3 * np.diff(times).max():.0f}"
    return [*(f"{figures[name]:.3f}" for name in FIGURES), *cpu]


def main() -> None:
    parser = scoring.recordings_parser(__doc__)
    parser.add_argument("--lessons", action="store_true", help="score each lesson instead, with a map from other runs")
    arguments = parser.parse_args()
    root, rows = arguments.folder.parent, [["run", "knows", *FIGURES, "CPU (s)", "longest update (ms)"]]
    for pattern, lesson_pattern in SITES.items():
        runs, lessons = sorted(root.glob(pattern)), sorted(root.glob(lesson_pattern)) if lesson_pattern else []
        site_map = learnt(lessons) if lessons and not arguments.lessons else None
        for folder in lessons if arguments.lessons else runs:
            if arguments.lessons:
                site_map = learnt([other for other in lessons if other != folder] or runs)
            has_plan = (folder / "map.yaml").exists()
            cases = {"nothing": (False, None), "plan": (True, None)} if has_plan else {"nothing": (False, None)}
            cases |= {"plan and map" if has_plan else "map": (has_plan, site_map)} if site_map else {}
            rows += [[folder.name, label, *measure(folder, *knowledge)] for label, knowledge in cases.items()]
    print(markdown(rows))


if __name__ == "__main__":
    main()
