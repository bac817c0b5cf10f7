"""`examples`, `strategies` and `rules`: what there is to choose from."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from market_sim.output.text.answer import Answer, Block, Step, Table, Verbatim
from market_sim.output.text.phrases import more_details
from market_sim.scenario import load_scenario
from strategies.spec import Spec
from strategies.words import counted

Entries = Sequence[Mapping[str, Any]]


def examples(known: Mapping[str, str]) -> Answer:
    return Answer(
        f"{counted(len(known), 'scenario')} are bundled. Any command takes one by its name.",
        Table("", ("Name", "What it is"), list(known.items()), words=(0, 1)),
        next_steps=[
            Step("see whether lying pays in one", "market-sim compare paper"),
            Step("write one out to edit", "market-sim examples paper --out my.toml"),
        ],
    )


def markets(names: Iterable[str]) -> Iterator[Block]:
    """What each bundled scenario holds."""
    rows = [
        (name, f"{len(each.evs):,}", f"{each.periods:,}", str(each.mechanism.payments))
        for name in names
        for each in [load_scenario(name)]
    ]
    if rows:
        yield Table("", ("Name", "EVs", "Periods", "Payment rule"), rows, words=(0, 3))


def strategies(known: Entries, own: Sequence[str] = ()) -> Answer:
    """The user's `own` are shown with their parameters, as a check on the plugin."""
    rows = [(_usage(e) if e["name"] in own else e["name"], _first_line(e)) for e in known]
    return Answer(
        f"An EV can play {counted(len(known), 'strategy', 'strategies')}. Each sets its bid (the "
        "chance of each deadline, stated in advance) and its reports (when it leaves each day).",
        Table("", ("Name", "What it does"), rows, words=(0, 1)),
        next_steps=[
            Step("try one", "market-sim compare paper --strategy underbid:shift=2"),
            more_details("their parameters"),
        ],
    )


def rules(known: Mapping[str, Entries]) -> Answer:
    kinds = (("rule", known["rules"]), ("window", known["windows"]))
    rows = [(e["name"], kind, _first_line(e)) for kind, entries in kinds for e in entries]
    return Answer(
        f"There are {counted(len(known['rules']), 'payment rule')}, which say what an EV is paid, "
        f"and {counted(len(known['windows']), 'window')}, which test an EV's reports against its "
        "bid and so decide when it is fined.",
        Table("", ("Name", "Kind", "What it does"), rows, words=(0, 1, 2)),
        next_steps=[
            Step("choose them", "add --set mechanism.payments=scoring or mechanism.window=cdf"),
            Step("compare the rules", "market-sim scorecard paper"),
            more_details("their parameters"),
        ],
    )


def details(entries: Entries) -> Iterator[Block]:
    for entry in entries:
        lines = entry["description"].splitlines()
        if entry.get("declares"):
            lines.append(f"Declares: {', '.join(entry['declares'])}")
        yield Verbatim(_usage(entry), [f"    {line}" for line in lines if line])


def _usage(entry: Mapping[str, Any]) -> str:
    return Spec(entry["name"], tuple(entry["parameters"].items())).label


def _first_line(entry: Mapping[str, Any]) -> str:
    return " ".join(entry["description"].partition("\n\n")[0].split())
