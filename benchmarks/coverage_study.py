"""How often a calibrated band or tube keeps its promise on the true plant, and how tight the tube is.

python benchmarks/coverage_study.py --logs 400 --processes 2
python benchmarks/coverage_study.py --heaters 20
"""

from __future__ import annotations

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from true_loops import closed_loop_errors, gains, least_tube, multiples, random_plant, steps, two_heaters

import unfalsify as uf

HORIZON, COVERAGE, CONFIDENCE = 10, 0.9, 0.95
SAMPLES, TRUTH = 5000, 60_000  # of a log, and of the runs that measure the true coverage


def coverages(identified: bool, seed: int) -> tuple[float, float, bool]:
    """The true coverage of a band and of a tube, and whether the tube came with a warning."""
    warnings.simplefilter("ignore")
    plant = random_plant(rng := np.random.default_rng([seed, 22]))
    inputs = partial(steps, rng, inputs=plant.B.shape[1], hold=rng.choice([2, 5, 20]))
    data, first = plant.log(rng, inputs(SAMPLES)), SAMPLES // 3
    model = uf.identify(data[:first]).model if identified else plant.model
    problem, (K, L) = uf.Problem(model, data[first:]), gains(model, data[:first], None if identified else plant)
    band = uf.calibrate_band(problem, HORIZON, COVERAGE, CONFIDENCE)
    tube = uf.calibrate_tube(problem, K, L, HORIZON, COVERAGE, CONFIDENCE)
    errors = closed_loop_errors(plant, model, K, L, inputs(TRUTH), rng)
    held = uf.validate(problem.replace(data=plant.log(rng, inputs(TRUTH))), band).coverage
    return held, float(np.mean(multiples(errors, tube.half_widths, HORIZON) <= 1)), bool(tube.warnings)


def heaters(seed: int) -> tuple[float, float, float]:
    """The tube's true coverage, and its worst ratio to the least tube with that coverage and with the promised one."""
    warnings.simplefilter("ignore")
    plant, rng = two_heaters(), np.random.default_rng(seed)
    inputs = partial(steps, rng, inputs=2, hold=40, low=0.0, high=100.0)
    data = plant.log(rng, inputs(SAMPLES))
    found = uf.identify(data[: SAMPLES // 2])
    K, L = gains(found.model, data[: SAMPLES // 2])
    tube = uf.calibrate_tube(found.problem.replace(data=data[SAMPLES // 2 :]), K, L, HORIZON, COVERAGE, CONFIDENCE)
    errors = closed_loop_errors(plant, found.model, K, L, inputs(TRUTH), rng)
    held = float(np.mean(multiples(errors, tube.half_widths, HORIZON) <= 1))
    same, promised = ((tube.half_widths / least_tube(errors, HORIZON, share)).max() for share in (held, COVERAGE))
    return held, same, promised


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--logs", type=int, default=0, help="of random plants")
    parser.add_argument("--heaters", type=int, default=0, help="how many logs of the two heaters")
    parser.add_argument("--processes", type=int, default=1)
    args = parser.parse_args()
    with ProcessPoolExecutor(args.processes) as pool:
        for identified in (False, True) if args.logs else ():
            band, tube, warned = np.transpose(list(pool.map(partial(coverages, identified), range(args.logs))))
            print(
                f"{'identified' if identified else 'true'} model, {args.logs} logs: below {COVERAGE} are "
                f"{np.sum(band < COVERAGE)} bands and {np.sum(tube < COVERAGE)} tubes; the least coverages are "
                f"{band.min():.3f} and {tube.min():.3f}; {warned.sum():.0f} tubes have a warning",
                flush=True,
            )
        if args.heaters:
            names = (
                "true coverage",
                "over the least tube that holds as often",
                "over the least that keeps the promise",
            )
            for name, values in zip(names, np.transpose(list(pool.map(heaters, range(args.heaters)))), strict=True):
                print(f"{name}: median {np.median(values):.3f}, from {values.min():.3f} to {values.max():.3f}")


if __name__ == "__main__":
    main()
