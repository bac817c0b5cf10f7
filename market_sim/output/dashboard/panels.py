"""What the dashboard's four panels show, as HTML in which users' text stays text."""

import base64
import io
import threading
from collections.abc import Callable
from html import escape

from market_sim.analysis.numbers import number
from market_sim.output.dashboard.live import LiveMarket
from market_sim.output.plots import loading as loading_plots
from market_sim.output.plots import market as market_plots
from market_sim.output.plots import style
from market_sim.output.plots import utility as utility_plots
from market_sim.output.plots import year as year_plots
from market_sim.output.plots.canvas import Canvas, Drawing
from market_sim.output.plots.choices import Choices
from market_sim.output.plots.clock import Clock
from market_sim.output.text import year
from strategies.words import counted

_drawing = threading.Lock()  # Matplotlib's settings are shared by every browser tab
_SIZE = (5.4, 3.3)


def status(live: LiveMarket) -> str:
    error = f'<p class="market-error" role="alert">{escape(live.message)}</p>' * bool(live.message)
    hint = "<p class='market-quiet'>Change the choices on the left, then press Reset.</p>"
    if live.market is None and live.running:
        return "<h2>Clearing the bids…</h2><p>A large fleet takes a while.</p>"
    if live.market is None:
        return f"<h2>This market cannot be played</h2>{error}{hint}"
    with live.lock:
        day, accounts = live.market.day, live.accounts()
        cost, notes = float(live.market.ledger.mean("system_cost")), live.market.notes()
        days = live.days_table() if day and live.played.daily else None
    rules, size = live.played.mechanism, len(live.market.evs)
    lines = [
        f"{live.source}: {counted(size, 'EV')}, payments {rules.payments}, "
        f"{rules.window} window, {rules.information} deadlines, seed {live.days_seed}."
    ]
    if live.recast:
        lines.append("The strategies chosen on the left replace the scenario's.")
    if days is not None:
        lines.append(year.totals(days, size, any(ev.need_kwh for ev in live.played.fleet)))
    elif day:
        earned = " (below 0: the energy that EVs leave with is worth more)" * (cost < 0)
        lines.append(f"Mean system cost so far: {style.minus(number(cost))} $/day{earned}.")
    if not live.running and not live.message:
        lines.append("That was the last recorded day.")
    series = live.played.daily
    date = f" of {series.days:,}" if series else ""
    date += f" ({series.date(day)})" if series and series.first_date and day else ""
    if size > len(accounts):
        notes = [f"The table and plots show {len(accounts)} of the EVs.", *notes]
    table = accounts.to_html(index=False, border=0, float_format=lambda x: style.minus(number(x)))
    return "".join(
        [
            f"<h2>Day {day:,}{date}</h2>{error}",
            *(f"<p>{escape(line)}</p>" for line in lines),
            table,
            hint,
            *(f"<p class='market-quiet'>{escape(note)}</p>" for note in notes),
        ]
    )


def utility(live: LiveMarket) -> str:
    """In a daily market, the saving and the payments instead. The table has the EVs' earnings."""
    if live.market is not None and live.played.daily is not None:
        return _picture(live, "Saving", lambda: Drawing(year_plots.saving, (live.days_table(),)))

    def drawing() -> Drawing:
        assert live.market is not None
        return Drawing(utility_plots.by_ev, (live.running_table(), live.market.evs))

    return _picture(live, "Utility", drawing)


def window(live: LiveMarket) -> str:
    return _picture(live, "Window", lambda: Drawing(market_plots.window, (live.window_table(),)))


def dispatch(live: LiveMarket) -> str:
    def drawing() -> Drawing:
        day = live.market.day if live.market else 0
        return Drawing(market_plots.dispatch, (live.dispatch_table(), day))

    return _picture(live, "Dispatch", drawing, first_day=0)


def loading(live: LiveMarket) -> str:
    if live.market is None or not live.played.lines:
        return ""
    return _picture(
        live, "Lines", lambda: Drawing(loading_plots.loading, (live.loading_table(), 2)), 0
    )


def _picture(live: LiveMarket, name: str, make: Callable[[], Drawing], first_day: int = 1) -> str:
    if live.market is None:
        return ""
    if live.market.day < first_day:
        return f"<p class='market-quiet'>{name}: press Step or ▶ to play the first day.</p>"
    with _drawing, style.styled():
        with live.lock:
            drawing, day = make(), live.market.day
        canvas = drawing(Canvas(choices=Choices(clock=Clock.of(dict(live.played.grid)))))
        canvas.figure.set_size_inches(_SIZE)
        canvas.figure.savefig(buffer := io.BytesIO(), format="png", dpi=160)
    data = base64.b64encode(buffer.getvalue()).decode()
    return (
        f'<figure><img alt="{name} on day {day}" src="data:image/png;base64,{data}">'
        f"<figcaption class='market-quiet'>{escape(canvas.words['Description'])}</figcaption>"
        "</figure>"
    )
