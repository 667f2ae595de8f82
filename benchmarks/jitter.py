"""How much the headline figures move when every constant of the estimator is changed at random."""

from __future__ import annotations

from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict
from itertools import repeat

import numpy as np

from benchmarks import held_out, scoring
from nlos_localization.core.constants import SHIPPED, Constants
from nlos_localization.io.tables import markdown

JITTER = 0.2  # share of each constant, either way


def jittered(seed: int) -> Constants:
    rng = np.random.default_rng(seed)
    values = {f"{group}.{name}": value for group, each in asdict(SHIPPED).items() for name, value in each.items()}
    return SHIPPED.changed({name: value * rng.uniform(1.0 - JITTER, 1.0 + JITTER) for name, value in values.items()})


def main() -> None:
    parser = scoring.recordings_parser(__doc__)
    parser.add_argument("--draws", type=int, default=5)
    arguments = parser.parse_args()
    draws = [SHIPPED, *map(jittered, range(arguments.draws))]
    rows = [
        ["ratio to the best peer", "as shipped", *(f"draw {seed}" for seed in range(arguments.draws)), "most moved"]
    ]
    with ProcessPoolExecutor() as pool:
        for folder in held_out.folders_beside(arguments.folder):
            recordings = scoring.recordings_in(folder)
            ratios = [held_out.mean_ratio(list(pool.map(held_out.measure, recordings, repeat(each)))) for each in draws]
            moved = max(abs(ratio / ratios[0] - 1.0) for ratio in ratios)
            rows.append([folder.name, *(f"{ratio:.3f}" for ratio in ratios), f"{moved:.1%}"])
    print(markdown(rows))


if __name__ == "__main__":
    main()
