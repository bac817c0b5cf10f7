"""What one driver gains by the strategy `timing` on real prices, under `full` and `scoring`.

    python experiments/real_year/timing.py LOG.csv PRICES.csv --zone ZONE --first 2019-07-01

The fleet is the one fitted before `--first`, on all the days of the prices. Deadlines are drawn
from the fit, so that the liar knows the truth from which it departs.
"""

from common import arguments, header, kept, price_series, replayed, row

from market_sim import compare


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
    header("Rule", "Honest", "Gain before fines", "Gain", "Chance of a fine", "Added system cost")
    for rule in given.rules:
        own = market.replace({"mechanism.payments": rule})
        table = kept(
            given, rule, lambda own=own: compare(own, "timing", **options).tables()["strategies"]
        )
        honest, liar = table.iloc[0], table.iloc[1]

        def summed(key, liar=liar):
            middle, low, high = (days * liar[key + end] for end in ("", "_ci_low", "_ci_high"))
            return f"{middle:z.1f} ({low:z.1f} to {high:z.1f})"

        row(
            rule,
            f"{days * honest.mean_utility:.1f}",
            summed("gain_before_fines"),
            summed("gain"),
            f"{liar.fined_share_ci_low:.1%} to {liar.fined_share_ci_high:.1%}",
            summed("system_cost_change"),
        )


if __name__ == "__main__":
    main()
