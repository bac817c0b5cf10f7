"""What an aggregator gains as it grows, and where the market ends up, under each payment rule.

python experiments/many_evs.py [aggregator] [equilibrium] [residential]
"""

import sys
import time

import market_sim

RULES = ("full", "scoring", "marginal")


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def under(name, rule):
    return market_sim.load_scenario(name, {"mechanism.payments": rule})


def aggregator(name="paper", sizes=(1, 2, 3, 4), rules=RULES):
    row("Rule", "EVs", "Gain", "95% interval", "Of honest income", "System cost", "CPU seconds")
    for rule in rules:
        for size in sizes:
            start = time.process_time()
            members = range(1, size + 1)
            joint = market_sim.audit(under(name, rule), coalition=members, days=30).coalition
            row(
                rule,
                size,
                f"{'≥ ' * joint.lower_bound}{joint.gain:.4f}",
                "{:.4f} to {:.4f}".format(*joint.gain_ci),
                f"{joint.gain / joint.honest_utility:.1%}",
                f"{joint.system_cost_change:+.4f}",
                f"{time.process_time() - start:.0f}",
            )


def residential():
    start = time.process_time()
    market_sim.audit("residential", days=30)
    print(f"One audit takes {time.process_time() - start:.0f} CPU seconds.")
    aggregator("residential", sizes=(20,), rules=("full",))


def equilibrium(rules=(*RULES, "no-penalty", "vcg-only", "none")):
    row("Rule", "Outcome", "Switches", "Largest regret", "Cost", "95% interval")
    for rule in rules:
        end = market_sim.equilibrium(under("paper", rule), tolerance=1e-4, turns=30)
        costs = f"{end.system_cost:.4f}", "{:.4f} to {:.4f}".format(*end.system_cost_ci)
        row(rule, end.outcome, end.switches, f"{end.regret:.2g}", *costs)
    print(f"Optimum {end.optimal_cost:.4f}; with no EVs {end.cost_without_evs:.4f}.")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (aggregator, equilibrium, residential)}
    for name in sys.argv[1:] or parts:
        parts[name]()
