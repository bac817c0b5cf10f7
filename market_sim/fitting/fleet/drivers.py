"""Says whose each session is: the column of ids, and the ids that stand for no one car."""

import math
import re

import numpy as np
import pandas as pd
from scipy.stats import kruskal

from market_sim.fitting.options import Options
from market_sim.fitting.reading.account import NOTABLE, listed
from market_sim.fitting.reading.dates import DAY
from market_sim.fitting.reading.names import clean, folded, is_missing, key, named, narrowed, says
from market_sim.fitting.reading.numbers import is_numeric
from market_sim.fitting.reading.table import Table
from market_sim.fitting.reading.time_columns import kind

_WHO = (
    "driver user customer member person employee owner account nutzer kunde fahrer bruker",
    "vehicle car ev vin plate fahrzeug",
    "card rfid tag token badge",
)
_WHERE = "station charger site evse connector port point space"
_NOT_WHO = (
    "type inputs postal zip make model count class category group kwh capacity power time date "
    "station charger site session soc"
)
_NOBODY = {"unknown", "anonymous", "anon", "guest", "unregistered"}
_LEAST_OVERLAP = 5 * 60  # seconds; the clocks of two chargers may differ by less
# Of an id's stays. Households that share one id between two cars now and then stay below this.
_MOST_OVERLAPPING = 0.2
_FEW_VALUES = 5
_MOST_QUESTIONED = 50  # of the ids with the most stays
_LEAST_STAYS = 10  # before an id's habits mean something


def find_ids(
    table: Table, stays: pd.DataFrame, options: Options, *, unnamed_times: bool
) -> str | None:
    """The column of drivers. In a log whose names mean nothing to us, the values must tell."""
    if options.id_column:
        given = options.id_column
        return None if given == "none" else named(given, table.names, "--id-column")
    names = [n for n in table.names if table.sample(n) and not kind(table, n)]
    names = [name for name in names if not says(name, _NOT_WHO)]
    groups = [[name for name in names if says(name, words)] for words in _WHO]
    repeating = [name for name in names if _repeats(table, name)]
    groups.append([name for name in repeating if key(name) in ("id", "name")])
    likely = [name for name in repeating if _tells_drivers(table, name, stays)]
    filled = {name: 1 - table.each(name, is_missing).mean() for g in groups for name in g}
    sparse = [name for name in filled if filled[name] < max(filled.values()) / 2]
    found = next(filter(None, ([n for n in group if n not in sparse] for group in groups)), [])
    if found:
        found = narrowed(found, lambda name: says(name, "id"))
        taken = table.notes.choose(found, names, "the driver", "--id-column")
        others = [n for n in likely if n not in filled and not says(n, _WHERE)]
        if others or len(filled) > 1:
            table.notes.taken["could also name the driver"] = listed(
                name for name in dict.fromkeys([*filled, *others]) if name != taken
            )
        if filled[taken] < NOTABLE and others:
            table.notes.ask(
                f"{taken!r} is filled in only {filled[taken]:.0%} of the rows; pass --id-column "
                f"with it, with one of {listed(others)}, or with none"
            )
        for name in list(filled)[: list(filled).index(taken)]:
            if name in sparse:
                table.notes.warn(
                    f"{name!r} is filled in only {filled[name]:.0%} of the rows, so {taken!r} "
                    "names the driver; see --id-column"
                )
        return taken
    texts = [n for n in repeating if len(set(table.sample(n))) != 2 and not is_numeric(table, n)]
    if unnamed_times and (likely or texts):
        taken = table.notes.choose(likely or texts, names, "the driver", "--id-column (or none)")
        table.notes.warn(f"took {taken!r} as the driver, since its values recur; see --id-column")
        return taken
    mend = f"; if one does, pass --id-column with one of {listed(likely)}" * bool(likely)
    table.notes.warn(f"no column names the driver, so all are pooled{mend}", weight=1)
    return None


def _tells_drivers(table: Table, name: str, stays: pd.DataFrame) -> bool:
    """Whether a column of recurring values is more likely the driver than a cost or a flag.

    Many texts are, and so are serial numbers. Other values must come at different times of day, or
    be words that overlapping stays seldom share.
    """
    rows = stays.assign(id=table.cells[name])[~table.each(name, is_missing)[stays.index]]
    rows = rows.dropna().sort_values("start")
    ids, numeric = rows.id.drop_duplicates(), is_numeric(table, name)
    numbers = [int(each[:18]) for each in ids if each.isdecimal()]
    if len(ids) < 2 or (numeric and math.gcd(*numbers) > 1):
        return False
    if ids.str.contains(r"^\d{3,}$" if numeric else r"\d").all():
        return True
    hours = rows.start % DAY // 3600
    if hours.nunique() > 1 and kruskal(*(own for _, own in hours.groupby(rows.id))).pvalue < 1e-3:
        return True
    same = (rows.id == rows.id.shift())[rows.start < rows.end.shift()]
    by_chance = len(same) * (rows.id.value_counts(normalize=True) ** 2).sum()
    apart = by_chance >= 3 and same.sum() < _MOST_OVERLAPPING * by_chance
    return not numeric and bool(len(ids) > _FEW_VALUES or apart)


def _repeats(table: Table, name: str) -> bool:
    """Whether a column could hold ids: they recur, and are no measured numbers."""
    cells = table.cells[name][~table.each(name, is_missing)]
    measured = any(re.fullmatch(r"-?\d+[.,]\d*[1-9]\d*", cell) for cell in table.sample(name))
    return cells.duplicated().mean() > 0.5 and not measured


def read_drivers(
    table: Table, cells: pd.Series | None, stays: pd.DataFrame, options: Options
) -> pd.Series:
    """Each stay's driver, in one spelling, or "" for none."""
    name = table.notes.taken["driver column"] = "none" if cells is None else str(cells.name)
    if cells is None:
        return pd.Series("", stays.index, dtype=object)
    whole = {c: "" if is_missing(c) else re.sub(r"^(\d+)[.,]0+$", r"\1", c) for c in cells.unique()}
    names = cells.map(whole)
    _check_code_page(table, names)
    same = names.map({text: folded(text) for text in names.unique()})
    unknown = {folded(clean(text)) for text in options.unknown_id}
    if absent := unknown - set(same):
        table.notes.warn(f"--unknown-id {listed(sorted(absent))} is nowhere in {name!r}")
    unknown |= {text for text in same.unique() if key(text) in _NOBODY}
    names, same = (each.mask(same.isin(unknown), "") for each in (names, same))
    if merged := names.nunique() - same.nunique():
        table.notes.remark(
            f"{merged:,} names in {name!r} differ from another only in case or a final dot, "
            "and were joined"
        )
    usual = pd.DataFrame({"same": same, "name": names}).value_counts().reset_index()
    drivers = same.map(usual.drop_duplicates("same").set_index("same").name)
    return drivers.mask(drivers.isin(_shared_ids(table, drivers, stays, options)), "")


def question_ids(table: Table, rows: pd.DataFrame, fitted: list[str], options: Options) -> None:
    """An id for "unknown", in any language, is unlike the others in its form or in its habits."""
    rows = rows[rows.driver != ""].dropna()
    counts = rows.driver.value_counts()
    turns = np.exp(2j * np.pi * rows[["start", "end"]] / DAY).groupby(rows.driver).mean().abs()
    # The circular standard deviation of plugging in and out, in hours.
    spread = (np.sqrt(-2 * np.log(turns.clip(1e-9, 1))) * 12 / np.pi).mean(axis=1)
    regular = counts.index[counts >= min(_LEAST_STAYS, options.min_days)]
    for name in (
        counts.index[counts.index.isin(fitted)][:_MOST_QUESTIONED] if len(counts) > 2 else ()
    ):
        others, usual = counts.drop(name), spread[regular[regular != name]]
        numbered = others.index.str.contains(r"\d").mean() > 0.9
        filler = re.fullmatch(r"(?i)-\d+|([09fx])\1{2,}", name)
        filler = filler or (name == "0" and others.index.str.len().min() > 2)
        if numbered and (filler or not re.search(r"\d", name)):
            sign = "is unlike the other ids"
        elif counts[name] < 2 * _LEAST_STAYS:
            continue
        elif len(usual) > 1 and spread[name] > max(0.5, 4 * usual.median()):
            sign = "follows no habit, unlike the other ids"
        elif counts[name] > 3 * others.max() and spread[name] > 2:
            sign = "follows no habit, and has far more stays than any other id"
        else:
            continue
        shown = f"the id at {table.place(rows.driver.eq(name).idxmax())}"
        table.notes.warn(
            f"{shown if options.anonymize else repr(name)} {sign}, but its {counts[name]:,} stays "
            "were fitted as one car; if it stands for an unknown driver, pass "
            + ("it as --unknown-id" if options.anonymize else f"--unknown-id {name!r}")
        )


def _check_code_page(table: Table, names: pd.Series) -> None:
    foreign = names[~names.map(str.isascii)]
    if len(pages := table.sheet.code_pages) > 1 and len(foreign):
        raw = foreign.iloc[0].encode(pages[0], "replace")
        ways = ", ".join(f"{page} ({raw.decode(page, 'replace')!r})" for page in pages[:6])
        table.notes.ask(
            f"{table.place(foreign.index[0])} is not UTF-8, and its name reads in several code "
            f"pages; save it as UTF-8, or pass --encoding, like {ways}"
        )


def _shared_ids(table: Table, drivers: pd.Series, stays: pd.DataFrame, options: Options) -> list:
    """The ids that are often in two places at once. Rarer overlaps are pointed out."""
    places = [name for name in table.names if says(name, _WHERE) and not kind(table, name)]
    rows = stays.assign(driver=drivers).loc[table.cells.index]
    copies = rows.join(table.cells[places].add_prefix(" ")).duplicated()
    rows = rows[~copies & (rows.driver != "")].sort_values(["driver", "start"])
    reached = rows.groupby("driver").end.cummax().groupby(rows.driver).shift()
    overlaps = rows.end.clip(upper=reached.fillna(0)) - rows.start > _LEAST_OVERLAP
    counts = overlaps.groupby(rows.driver).sum().sort_values(ascending=False)
    known = overlaps[rows.start < options.known_until].groupby(rows.driver)
    often = (known.mean() > _MOST_OVERLAPPING) & (known.sum() > 1)
    shared = [name for name in counts.index if often.get(name)] * (
        "overlaps" not in table.reading.keep
    )

    def shown(ids: list[str]) -> str:
        return f"{len(ids):,} ids" if options.anonymize else listed(ids)

    if shared:
        table.notes.warn(
            f"the stays of {shown(shared)} overlap, so each is no one car: its rows, "
            f"{rows.driver.isin(shared).sum():,} in all, count as unnamed and are pooled. "
            "--keep overlaps fits it as one driver",
            weight=rows.driver.isin(shared).mean(),
        )
    overlaps &= ~rows.driver.isin(shared)
    if overlaps.any():
        ids = [name for name in counts.index[counts > 0] if name not in shared]
        table.notes.report(
            f"{overlaps.sum():,} stays overlap another of the same driver, first at "
            f"{table.place(overlaps.sort_index().idxmax())}, and were joined to it: "
            f"{shown(ids)}. If an id stands for several cars, pass it as --unknown-id",
            overlaps.mean(),
            least=NOTABLE / 2,
        )
    return shared
