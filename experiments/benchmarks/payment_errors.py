"""Each payment's standard error on `residential`, against its real spread over solver seeds.

python experiments/benchmarks/payment_errors.py [SEEDS]
"""

import sys

import numpy as np

import market_sim

if __name__ == "__main__":
    scenario = market_sim.load_scenario("residential")
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 20)
    runs = [market_sim.solve(scenario.replace({"solver.seed": seed})).evs for seed in seeds]
    for key in ("day_ahead_payment", "expected_utility"):
        values, errors = (
            np.array([[getattr(ev, name) for ev in evs] for evs in runs])
            for name in (key, f"{key}_error")
        )
        spread = values.std(axis=0, ddof=1)
        ratios = errors.mean(axis=0)[spread > 1e-6] / spread[spread > 1e-6]
        print(
            f"{key}: the mean error is {ratios.min():.2f} to {ratios.max():.2f} times the spread "
            f"(median {np.median(ratios):.2f}), over the {len(ratios)} EVs whose value varies"
        )
        for ev in np.flatnonzero(spread > 1e-6)[(ratios < 0.7) | (ratios > 2)]:
            mean, error = values[:, ev].mean(), errors[:, ev].mean()
            print(f"    EV {ev + 1}: mean {mean:.2g}, spread {spread[ev]:.2g}, error {error:.2g}")
