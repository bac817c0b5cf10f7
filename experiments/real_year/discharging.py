"""What discharging adds to smart charging, on real days and on their mean day.

    python experiments/real_year/discharging.py PRICES.csv --zone ZONE [--plot year.png]

Each case plays the same drawn deadlines, and plans on the same sampled outcomes.
"""

from pathlib import Path

from common import SMART, arguments, best_tenth, drawn, header, kept, price_series, reach, row

from market_sim import run


def cases(given, name, market):
    """The days of smart charging, and what discharging takes off their costs at each wear."""

    def days(case, changes):
        return kept(given, f"{name}-{case}", lambda: run(market.replace(changes)).tables()["days"])

    smart, costs = days("smart", SMART), ["expected_cost", "system_cost"]
    added = {w: smart[costs] - days(f"{w:g}", {"fleet.wear_cost": w})[costs] for w in given.wear}
    return smart, added


def plot(path, dates, smart, added, mean_day):
    """All amounts are for one EV."""
    import matplotlib.dates
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 5.6), layout="constrained")
    daily, summed = figure.subplots(2, sharex=True)
    colours = dict(zip(added, matplotlib.color_sequences["Dark2"], strict=False))
    middle = sorted(added)[len(added) // 2]
    daily.bar(dates, added[middle], width=1, color=colours[middle])
    daily.set_title(f"What discharging adds each day, with wear of {middle:g} €/MWh", loc="left")
    daily.set_ylabel("€ for each EV")
    summed.plot(dates, smart.cumsum(), color="0.4", label="smart charging's own saving")
    for wear, colour in colours.items():
        summed.plot(dates, added[wear].cumsum(), color=colour, label=f"added, with wear {wear:g}")
        summed.plot(dates, mean_day[wear] * (1 + dates.index), color=colour, linestyle=":")
    summed.plot([], [], color="0.4", linestyle=":", label="added on the mean day")
    summed.set_title("The sums so far", loc="left")
    summed.set_ylabel("€ for each EV")
    summed.legend(frameon=False)
    ticks = matplotlib.dates.AutoDateLocator()
    summed.xaxis.set(
        major_locator=ticks, major_formatter=matplotlib.dates.ConciseDateFormatter(ticks)
    )
    for axes in (daily, summed):
        axes.spines[["top", "right"]].set_visible(False)
        axes.margins(x=0.005)
    figure.savefig(path, dpi=110)


def main(argv=None):
    parser = arguments(__doc__, log=False, samples=30)
    parser.add_argument("--wear", type=float, nargs="+", default=[10, 33, 60], help="for a MWh")
    parser.add_argument("--mean-days", type=int, default=12, help="samples of the mean day")
    parser.add_argument("--plot", type=Path)
    given = parser.parse_args(argv)
    market = drawn(given, price_series(given))
    mean_market = drawn(given, price_series(given, mean_days=given.mean_days))
    mean_smart, mean_added = cases(given, "mean", mean_market)
    smart, added = cases(given, "real", market)
    size = len(market.evs)
    scale = len(smart) / size
    print(f"For each of {size} EVs, summed over {len(smart)} days, with 95% intervals\n")

    def saving_row(name, mean_day, planned, played):
        row(
            name,
            f"{scale * mean_day.mean():z.1f} ± {scale * reach(mean_day):.1f}",
            f"{scale * planned.mean():z.1f}",
            # The prices are given, so only what a day's plan did not foresee is chance.
            f"{scale * played.mean():z.1f} ± {scale * reach(played - planned):.1f}",
            f"{best_tenth(planned):.0%}",
            f"{smart.date[planned.idxmax()]:%d %B}: {planned.max() / size:.2f}",
        )

    header("", "Mean day", "Real days, planned", "Real days, played", "Best tenth", "Best day")
    saving_row("smart charging", mean_smart.expected_saving, smart.expected_saving, smart.saving)
    for wear, own in added.items():
        name, mean_day = f"discharging adds, wear {wear:g}", mean_added[wear].expected_cost
        saving_row(name, mean_day, own.expected_cost, own.system_cost)
    if given.plot:
        plot(
            given.plot,
            smart.date,
            smart.expected_saving / size,
            {wear: own.expected_cost / size for wear, own in added.items()},
            {wear: own.expected_cost.mean() / size for wear, own in mean_added.items()},
        )


if __name__ == "__main__":
    main()
