"""What one driver gains by the strategy `timing` on real prices, under `full` and `scoring`.

    python experiments/real_year/timing.py LOG.csv PRICES.csv --zone ZONE --first 2019-07-01

The fleet is the one fitted before `--first`, on all the days of the prices. Deadlines are drawn
from the fit, so that the liar knows the truth from which it departs.
"""

from functools import partial

from common import arguments, header, kept, price_series, replayed, row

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
    parser.add_argument("--rules", nargs="+", default=["full", "scoring"])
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
    for rule in given.rules:
        own = market.replace({"mechanism.payments": rule})
        table = kept(given, rule, partial(scores_and_days, own, options))
        honest, liar = (rows for _, rows in table.groupby("name", sort=False))
        score, gains = liar.iloc[0], liar.days_gain
        row(
            rule,
            f"{days * honest.mean_utility.iloc[0]:.1f}",
            summed(score, "gain_before_fines", days),
            summed(score, "gain", days),
            f"{score.fined_share_ci_low:.1%} to {score.fined_share_ci_high:.1%}",
            *(f"{len(part)}: {part.sum():+.1f}" for part in (gains[gains > 0], gains[gains < 0])),
        )


if __name__ == "__main__":
    main()
