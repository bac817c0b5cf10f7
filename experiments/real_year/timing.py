"""What one driver gains by the strategy `timing` on real prices, under `full` and `scoring`.

    python experiments/real_year/timing.py LOG.csv PRICES.csv --zone ZONE --first 2019-07-01

The fleet is the one fitted before `--first`, on all the days of the prices. Deadlines are drawn
from the fit, so that the liar knows the truth from which it departs.
"""

from functools import partial

from common import arguments, header, kept, price_series, reach, replayed, row

from market_sim import compare


def scores_and_days(market, options):
    tables = compare(market, "timing", **options).tables()
    days = tables["days"][["name", "day", "gain"]].rename(columns={"gain": "days_gain"})
    return days.merge(tables["strategies"], on="name")


def summed(score, key, days):
    middle, low, high = (days * score[key + end] for end in ("", "_ci_low", "_ci_high"))
    return f"{middle:z.1f} ({low:z.1f} to {high:z.1f})"


def main(argv=None):
    parser = arguments(__doc__, log=True)
    parser.add_argument("--ev", type=int, default=1, help="the liar; 1 is plugged in most often")
    parser.add_argument("--days", type=int)
    parser.add_argument("--replications", type=int, default=8)
    given = parser.parse_args(argv)
    market = replayed(given).replace(
        {"daily": price_series(given), "deadlines.source": "drawn", "mechanism.rebid_days": 1}
    )
    days = given.days or market.daily.days
    print(f"Sums over {days} days from {market.daily.first_date}, with 95% intervals\n")
    options = {"ev": given.ev, "days": days, "replications": given.replications}
    header(
        "Rule", "Honest", "Gain before fines", "Gain", "Chance of a fine", "Days up", "Days down"
    )
    tables = {}
    for rule in ("full", "scoring"):
        own = market.replace({"mechanism.payments": rule})
        tables[rule] = kept(given, rule, partial(scores_and_days, own, options))
        honest, liar = (rows for _, rows in tables[rule].groupby("name", sort=False))
        score, gains = liar.iloc[0], liar.days_gain
        row(
            rule,
            f"{days * honest.mean_utility.iloc[0]:.1f}",
            summed(score, "gain_before_fines", days),
            summed(score, "gain", days),
            f"{score.fined_share_ci_high:.1%} at most" if rule == "full" else "none",
            *(f"{len(part)}: {part.sum():+.1f}" for part in (gains[gains > 0], gains[gains < 0])),
        )

    # Under `full` a day's gain does not depend on its deadlines, so its only error is its sample's.
    own = market.replace({"mechanism.payments": "full", "solver.seed": 1})
    again = kept(given, "full-again", partial(scores_and_days, own, options | {"replications": 1}))
    first, second = (t.days_gain[t.name == "timing"].to_numpy() for t in (tables["full"], again))
    print(f"\nUnder full before fines, two samples give {first.sum():.1f} and {second.sum():.1f}")
    print(f"Together: {(first + second).sum() / 2:.1f} ± {days * reach(first - second) / 2:.1f}")


if __name__ == "__main__":
    main()
