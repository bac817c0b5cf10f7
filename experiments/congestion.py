"""What a line's limit takes from the saving, and what it adds to the gain from lying.

python experiments/congestion.py saving [--limits 300 200 150]
python experiments/congestion.py lies [--limits 16 13] [--fixed-prices]

`saving` puts all of residential-v2g behind one transformer. `lies` varies the limit of the cable to
the south street of feeder. docs/congestion.md gives the methods.
"""

import argparse
import itertools

import numpy as np
from scipy.stats import t

from market_sim import load_scenario, show_progress
from market_sim.analysis.loading import line_uses, planned_loading
from market_sim.dispatch import Problem, optimal_plan
from market_sim.dispatch.outcomes import sampled_deadlines
from market_sim.dispatch.uncontrolled import uncontrolled
from market_sim.simulation.market import Market

NO_LIMIT = 1e6


def print_row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def print_head(*titles):
    print_row(*titles)
    print_row(*["---"] * len(titles))


def limit_name(kw):
    return "none" if kw == NO_LIMIT else f"{kw:g}"


def behind_transformer(kw):
    wires = {
        "buses": [{"name": "homes", "demand_share": 1}],
        "lines": [{"from": "grid", "to": "homes", "limit_kw": kw}],
    }
    return load_scenario("residential-v2g", wires | {"fleet.bus": "homes"})


def plan(scenario, seed, samples):
    sampled = scenario.replace({"solver.seed": seed, "solver.samples": samples})
    bids = np.array([ev.distribution for ev in scenario.evs])
    return optimal_plan(Problem.of(sampled), bids)


def saving(dearer, cheaper):
    """From two `cost_bounds`: the middle of their difference's bounds, and its 95% interval."""
    low, high = dearer[0] - cheaper[1], dearer[1] - cheaper[0]
    reach = t.ppf(0.975, len(low) - 1) / np.sqrt(len(low))
    ends = low.mean() - reach * low.std(ddof=1), high.mean() + reach * high.std(ddof=1)
    return (low + high).mean() / 2, *ends


def cost_bounds(plans, fixed):
    """On each plan's sample: its optimum, and the cost of a dispatch that never saw that sample."""
    high = []
    for own in plans:
        days = sampled_deadlines(own.problem, own.bids, own.samples).astype(np.int64)
        coins = np.zeros((len(days), own.problem.periods))
        high.append(fixed.system_cost(fixed.schedule(days, coins)).mean())
    return np.array([[own.bracket.low for own in plans], high])


def saving_table(limits, samples, repeats):
    print_head(
        *("Limit, kW", "Saving, $ a day", "Lost to the limit", "95% interval"),
        *("Time at the limit", "Peak, kW", "Overload, kWh a day", "Overload without the market"),
    )
    for kw in (NO_LIMIT, *limits):
        scenario = behind_transformer(kw)
        plans = [plan(scenario, seed, samples) for seed in range(1, repeats + 1)]
        costs = cost_bounds(plans, plan(scenario, 0, 2 * samples))
        if kw == NO_LIMIT:
            free = costs
            alone = np.mean([uncontrolled(p.problem, p.bids, samples).cost for p in plans])
        lost, low, high = saving(costs, free)
        (line,) = line_uses(scenario, map(planned_loading, plans))
        print_row(
            *(limit_name(kw), f"{alone - costs.mean():.2f}"),
            *(("", "") if kw == NO_LIMIT else (f"{lost:z.3f}", f"{low:z.3f} to {high:z.3f}")),
            *(f"{line.binding_share:.0%}", f"{line.peak_kw:.0f}", f"{line.overload_kwh:.1f}"),
            f"{line.uncontrolled_overload_kwh:.0f}",
        )


def utilities(market, bids):
    """An axis for each EV's report, and a last one for each EV's utility on that day."""
    terms, (evs, reports) = market.clear(bids), bids.shape
    assert terms.clearing.plan.exact
    days = np.array([*itertools.product(range(reports), repeat=evs)])
    facts = terms.supposing(1, days, np.zeros((len(days), reports - 1)))
    day_ahead, true_up, _ = terms.pay(facts)
    return (day_ahead + true_up + facts.worth).reshape(*[reports] * evs, evs)


def report_maps(truth):
    """Every report for each deadline that is never late, and the distribution of reports that it
    gives. The truth comes last."""
    deadlines = np.flatnonzero(truth)
    maps = np.array([*itertools.product(*(range(deadline + 1) for deadline in deadlines))])
    return maps, np.array([np.bincount(each, truth[deadlines], len(truth)) for each in maps])


def best_lies(scenario):
    """For a few like EVs: an honest one's utility, what one gains alone, what all gain together,
    and each one's bid and report map in that joint lie."""
    (market,) = Market(scenario).day_ahead.values()
    truth, evs = np.array(scenario.evs[0].distribution), len(scenario.evs)
    maps, laws = report_maps(truth)
    bids = {"true": truth, "never": np.eye(len(truth))[0], "always": np.eye(len(truth))[-1]}
    alone, together = [], []
    for names in itertools.combinations_with_replacement(bids, evs):
        table = utilities(market, np.array([bids[name] for name in names]))
        for _ in names:  # each axis of reports in turn becomes one of maps
            table = np.moveaxis(np.tensordot(laws, table, 1), 0, evs - 1)
        if set(names) == {"true"}:
            honest = table[(-1,) * evs][-1]
        if set(names[:-1]) <= {"true"}:
            alone.append(table[(-1,) * (evs - 1)][:, -1].max())
        total = table.sum(axis=-1)
        best = np.unravel_index(total.argmax(), total.shape)
        together.append((total.max(), [*zip(names, maps[list(best)].tolist(), strict=True)]))
    most, lie = max(together, key=lambda each: each[0])
    return honest, max(alone) - honest, most - evs * honest, lie


def south_street(kw, rule, fixed_prices):
    """`feeder` with only the three EVs of its south street, and only that street's limit."""
    changes = {"fleet.north.count": 0, "lines.limit_kw": NO_LIMIT, "lines.3.limit_kw": kw}
    if fixed_prices:  # the grid buys and sells any amount at the generator's price
        price = np.array(load_scenario("feeder").grid.generator_price)
        changes |= {"grid.reserve_price": price, "grid.surplus_price": -price}
        changes |= {"grid.generator_max_kwh": 0}
    return load_scenario("feeder", changes | {"mechanism.payments": rule})


def lies_table(limits, fixed_prices):
    print_head("Rule", "Limit, kW", "An honest EV earns", "One gains", "Three gain", "Their lie")
    for rule, kw in itertools.product(("marginal", "scoring"), (NO_LIMIT, *limits)):
        *dollars, lie = best_lies(south_street(kw, rule, fixed_prices))
        told = "; ".join(f"bids {bid}, reports {reports}" for bid, reports in lie)
        print_row(
            rule, limit_name(kw), *(f"{x:z.3f}" for x in dollars), told * int(dollars[2] > 1e-3)
        )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("table", choices=["saving", "lies"])
    parser.add_argument("--limits", type=float, nargs="+", help="kW")
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--repeats", type=int, default=6)
    parser.add_argument("--fixed-prices", action="store_true", help="no EV moves the grid's price")
    given = parser.parse_args()
    with show_progress(False):
        if given.table == "saving":
            saving_table(given.limits or [250, 200, 160, 140, 120], given.samples, given.repeats)
        else:
            lies_table(given.limits or [16, 13, 11], given.fixed_prices)


if __name__ == "__main__":
    main()
