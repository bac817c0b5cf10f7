"""What `scoring` and `full` would have paid and saved on the drivers' real days, with one fixed bid
and with new ones. Every driver is honest.

    python experiments/real_year/replay.py LOG.csv PRICES.csv --zone ZONE
"""

import numpy as np
import pandas as pd
from common import arguments, best_tenth, header, kept, replayed, row

from market_sim import run, standard_settlement
from market_sim.mechanism import public_rules

# The windows whose fines are counted. `cdf` is wider where bids may change, and the last shows what
# that does by itself.
WINDOWS = {
    "paper": {"mechanism.window": "paper"},
    "calibrated": {"mechanism.window": "calibrated"},
    "cdf": {"mechanism.window": "cdf"},
    "wide cdf": {"mechanism.window": "cdf", "mechanism.rebid_days": 1},
}


def play(market, *, paid=True):
    """The ledger under `scoring`, with the days' figures and what `full` would have paid and fined.

    No rule changes an honest driver's bid or report, so one run serves both.
    """
    windows = {name: public_rules(market.replace(own)).window for name, own in WINDOWS.items()}
    rule, days = {"mechanism.payments": "scoring" if paid else "none"}, []

    def settle(facts):
        day = {"full": facts.vcg_payment + facts.worth_shortfall[0]} if paid else {}
        for name, window in windows.items():
            gap = window.statistic(facts.counts, facts.mean_bids, facts.day)
            day[name] = (facts.rules.penalty(facts.day) * (gap >= window.width(facts.day)))[0]
        days.append(pd.DataFrame(day).assign(without_evs=facts.cost_without_evs[0]))
        return standard_settlement(facts)

    result = run(market.replace(rule), settlement=settle, ledger=True)
    ledger = result.ledger.to_frame().join(pd.concat(days, ignore_index=True))
    figures = result.tables()["days"][["day", "date", "expected_saving", "saving", "grid_cost"]]
    return ledger.assign(scoring=ledger.day_ahead + ledger.true_up).merge(figures, on="day")


def charging_at_once(market, deadlines):
    """Days × drivers: the worth of charging at once to the need, less its day-ahead price."""
    prices, gains = np.array(market.daily.generator_price), np.zeros(deadlines.shape)
    periods = np.arange(1, market.periods + 1)
    for number, ev in enumerate(market.fleet):
        hours = np.maximum(0, np.minimum(periods, deadlines[:, [number]]) - ev.arrival + 1)
        wanted = max(0, (ev.need_kwh or 0) - ev.initial_kwh)
        kwh = np.diff(np.minimum(hours * ev.power_kw * ev.charge_efficiency, wanted), prepend=0)
        gains[:, number] = (kwh * (ev.need_value - prices / ev.charge_efficiency)).sum(axis=1)
    return gains / 1000


def savings(ledgers):
    fined = (f"Fined, {name}" for name in WINDOWS)
    header("Bids", "Planned saving", "Saving", "Best tenth", *fined, "Fines, cdf", "Best days")
    for name, ledger in ledgers.items():
        days, fines = ledger.groupby("day").first(), ledger.groupby("ev")[list(WINDOWS)].sum()
        best = days.nlargest(3, "saving")
        row(
            name,
            f"{days.expected_saving.sum():.0f}",
            f"{days.saving.sum():.0f}",
            f"{best_tenth(days.saving):.0%}",
            *(fines > 0).sum(),
            f"{fines.cdf.sum():.0f}",
            ", ".join(f"{day.date:%d %b} {day.saving:.1f}" for day in best.itertuples()),
        )


def payments(market, ledgers):
    first = next(iter(ledgers.values()))
    deadlines = first.pivot(index="day", columns="ev", values="deadline").to_numpy()
    alone = charging_at_once(market, deadlines).sum(axis=0)
    days = first.groupby("day").first()
    homes = days.without_evs.sum()
    imbalance = (days.system_cost + days.saving).sum() - (homes - alone.sum())
    print(f"\nThe homes' demand alone costs {homes:.0f}.")
    print(f"Of the saving with fixed bids, {imbalance:z.0f} is what charging at once costs beyond")
    print("the day-ahead price. A driver's gain is over charging at once at that price.\n")
    gains = (f"{which} gain" for which in ("Mean", "Lowest", "Median", "Highest"))
    header("Bids", "Rule", "Grid", "Payments", "ISO's bill", *gains, "Losers")
    for name, ledger in ledgers.items():
        grid, own = ledger.groupby("day").grid_cost.first().sum(), ledger.groupby("ev")
        scoring, full, fines, energy = (own[k].sum() for k in ("scoring", "full", "cdf", "energy"))
        rules = {"scoring": scoring, "full, before fines": full, "full": full - fines}
        for rule, paid in rules.items():
            gain = paid + energy - alone
            sums = (f"{each:.0f}" for each in (grid, paid.sum(), grid + paid.sum()))
            spread = (f"{each:.2f}" for each in (gain.mean(), *gain.quantile([0, 0.5, 1])))
            row(name, rule, *sums, *spread, (gain < -0.005).sum())


def main(argv=None):
    parser = arguments(__doc__, log=True)
    parser.add_argument("--rebid-days", type=int, nargs="*", default=[1])
    parser.add_argument("--unpaid", action="store_true", help="savings and fines alone: quicker")
    given = parser.parse_args(argv)
    market = replayed(given)
    markets = {"fixed": market} | {
        f"forecast-{days}": market.replace(
            {"mechanism.rebid_days": days, "fleet.strategy": "forecast"}
        )
        for days in given.rebid_days
    }
    ledgers = {
        name: kept(given, name, lambda own=own: play(own, paid=not given.unpaid))
        for name, own in markets.items()
    }
    savings(ledgers)
    if not given.unpaid:
        payments(market, ledgers)


if __name__ == "__main__":
    main()
