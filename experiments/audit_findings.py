"""Prints the tables of docs/findings.md, and saves its two pictures.

python experiments/audit_findings.py [FOLDER]
"""

import sys
from pathlib import Path

import market_sim

PROFILES = {
    "A": [0.2, 0.2, 0.2, 0.2, 0.2],
    "B": [0.0770, 0.2442, 0.0783, 0.0716, 0.5290],
    "C": [0.0378, 0.2430, 0.1449, 0.5683, 0.0059],
    "D": [0.0212, 0.0462, 0.1019, 0.2061, 0.6245],
    "E": [0, 0, 0, 0, 1],
}
RULES = ("none", "vcg-only", "no-penalty", "full")
LIES = {
    "Bid early, and leave early to match": {
        "name": "fixed",
        "bid": [0.3212, 0, 0.0783, 0.0716, 0.5290],
        "report_map": [1, 1, 3, 4, 5],
    },
    "Bid honestly, and leave after period 1": {"name": "fixed", "report_map": [1, 1, 1, 1, 1]},
    "Bid all day, and report truthfully": {"name": "fixed", "bid": [0, 0, 0, 0, 1]},
}
HORIZONS = (30, 90, 365, 1000, 3650, 10_000)


def paper(profile, count, **mechanism):
    changes = {f"mechanism.{key}": value for key, value in mechanism.items()}
    fleet = {"fleet.deadline_pmf": PROFILES[profile], "fleet.count": count}
    return market_sim.load_scenario("paper", changes | fleet)


def long_run(scenario):
    return market_sim.audit(scenario, days=1).long_run


def table(title, *headers):
    print(f"\n{title}\n")
    row(*headers)
    row(*["---"] * len(headers))


def row(*cells):
    print("|", " | ".join(f"{c:.4g}" if isinstance(c, float) else str(c) for c in cells), "|")


def threshold():
    table("A lone EV of profile A", "J_m ($)", "Verdict", "Gain", "Reports for deadlines 1..5")
    for cost in (0.0, 0.1, 0.2, 0.3, 0.36, 0.37, 10.0):
        found = long_run(paper("A", 1, missed_deadline_cost=cost))
        row(cost, found.verdict, found.gain, found.report_map)


def structures():
    table("Both structures", "Profile", "EVs", "announced", "Sufficient J_m", "sequential", "Gain")
    for profile in PROFILES:
        for count in (1, 4):
            told = long_run(paper(profile, count))
            blind = long_run(paper(profile, count, information="sequential"))
            enough = told.sufficient_missed_deadline_cost
            row(profile, count, told.verdict, enough, blind.verdict, blind.gain)


def payment_rules():
    table("A lone EV of profile B: gain over 3,650 days", "Lie", *RULES)
    markets = [paper("B", 1, payments=rule) for rule in RULES]
    scores = [market_sim.compare(m, LIES.values(), days=3650).strategies[1:] for m in markets]
    for lie, cells in zip(LIES, zip(*scores, strict=True), strict=True):
        row(lie, *(f"{s.gain:.4g} ± {(s.gain_ci[1] - s.gain_ci[0]) / 2:.1g}" for s in cells))
    row("The audit's best lie, in the long run", *(long_run(market).gain for market in markets))


def horizons_and_learners(folder):
    result = market_sim.audit(paper("A", 1), horizons=HORIZONS, learn=True)
    market_sim.save_results(result, folder, force=True)
    table("A lone EV of profile A", "Window", *(f"{days:,} days" for days in HORIZONS))
    for window, points in result.tables()["horizons"].groupby("window", sort=False):
        row(window, *(f"{p.gain:.4f} ({p.gain_ci_low:.4f})" for p in points.itertuples()))
    print("\n" + "\n".join(result.summary()))


def rest_of_the_theorem():
    table("Four EVs of profile B, 365 days", "Window", "Utility", "Runs fined", "Fines", "Surplus")
    for terms in (
        {"window": "calibrated"},
        {"window": "paper"},
        {"window": "paper", "gamma": 0.51},
    ):
        result = market_sim.audit(paper("B", 4, **terms))
        honest = result.individual_rationality
        fines = "{:.2g} to {:.2g}".format(*honest.expected_fine_ci)
        row(
            terms,
            honest.utility,
            f"{honest.fined_runs} of {honest.runs}",
            fines,
            result.budget.surplus,
        )


def residential():
    table("residential, EV 1, 365 days", "Window", "Verdict", "Honest utility", "Gain", "Interval")
    for window in ("calibrated", "cdf"):
        result = market_sim.audit(
            market_sim.load_scenario("residential", {"mechanism.window": window})
        )
        found, honest = result.finite_horizon, result.individual_rationality.utility
        row(
            window,
            result.long_run.verdict,
            honest,
            found.gain,
            "{:.3f} to {:.3f}".format(*found.gain_ci),
        )


if __name__ == "__main__":
    threshold()
    structures()
    payment_rules()
    horizons_and_learners(Path(sys.argv[1] if len(sys.argv) > 1 else "results/audit_findings"))
    rest_of_the_theorem()
    residential()
