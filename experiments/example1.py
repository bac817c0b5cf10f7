"""The paper's Example 1: without payments, a small lie makes storage a loss.

python experiments/example1.py
"""

import pandas as pd

import market_sim

# payments, the true chance of deadline 1, the chance that is bid, and the report for 1 and for 2
CASES = (
    ("none", 0.21, 0.21, (1, 2)),
    ("none", 0.21, 0.19, (1, 2)),
    ("none", 0.19, 0.19, (1, 2)),
    ("none", 0.19, 0.19, (1, 1)),
    ("full", 0.19, 0.19, (1, 2)),
)


def play(payments, p, bid, reports):
    # Each deadline is replayed exactly as often as its chance, so the means are exact.
    early = round(100 * p)
    changes = {
        "mechanism.payments": payments,
        "deadlines.source": "replay",
        "fleet.recorded": [1 if day * early % 100 < early else 2 for day in range(100)],
        "fleet.deadline_pmf": [p, 1 - p],
        "fleet.strategy": {"name": "fixed", "bid": [bid, 1 - bid], "report_map": reports},
    }
    played = market_sim.run(market_sim.load_scenario("example1", changes))
    return played.evs[0].mean_utility, played.mean_system_cost


if __name__ == "__main__":
    columns = ["payments", "p", "bid", "reports", "utility ($/day)", "system cost ($/day)"]
    rows = [(*case, *play(*case)) for case in CASES]
    print(pd.DataFrame(rows, columns=columns).round(9).to_string(index=False))
