"""How often a gain's interval holds in a fleet too large for fresh samples, over solver seeds.

python experiments/benchmarks/gain_errors.py

The true gain is stood in for by one from twenty times as many outcomes. It takes a few minutes.
"""

import numpy as np
from fleets import fleet, real_fleet

import market_sim

LIES = ("underbid", "overbid:share=0.5,reports=truthful", "overbid:share=0.02,reports=truthful")
SEEDS, SAMPLES = 20, 50
MARKETS = {
    "60 real EVs": real_fleet(60),
    "The same, with reserves at 3,000 $/MWh": real_fleet(60).replace({"grid.reserve_price": 3000}),
    "60 personal EVs": real_fleet(60, personal=True),
    "200 lossless EVs": fleet(200, 24, SAMPLES),
}


def gains(scenario, seed, samples):
    """Lies × (gain, its sampling error). With no fines, a gain has no other error."""
    changes = {"mechanism.payments": "no-penalty", "solver.seed": seed, "solver.samples": samples}
    found = market_sim.compare(scenario.replace(changes), LIES, days=1, replications=2)
    return [(score.gain, score.sampling_error) for score in found.strategies[1:]]


if __name__ == "__main__":
    print("| Fleet | Held, for each lie | Stated error over the real one |\n| --- | --- | --- |")
    for name, scenario in MARKETS.items():
        true = np.array(gains(scenario, SEEDS, 20 * SAMPLES))[:, 0]
        gain, error = np.array([gains(scenario, seed, SAMPLES) for seed in range(SEEDS)]).T
        off = np.abs(gain - true[:, None])
        held = ", ".join(f"{count}/{SEEDS}" for count in (off <= 1.96 * error).sum(axis=1))
        ratios = error.mean(axis=1) / np.sqrt((off**2).mean(axis=1))
        print(f"| {name} | {held} | {', '.join(f'{each:.1f}×' for each in ratios)} |", flush=True)
