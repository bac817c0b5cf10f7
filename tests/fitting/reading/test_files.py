"""Files as people and programs save them."""

import gzip
import io
import zipfile

import pytest
from price_files import (
    PRICES,
    clean,
    lines,
    p,
)

from market_sim import InputError
from market_sim.fitting import fit


def zipped(text):
    header, *rows = text.splitlines()
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("a.csv", "\n".join([header, *rows[:12]]))
        archive.writestr("b.csv", "\n".join([header, *rows[12:24]]))
    return buffer.getvalue()


SAVINGS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16 and tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-16, unmarked": lambda text: text.encode("utf-16-le"),
    "code page": lambda text: text.replace("price", "Preis (€/MWh)").encode("cp1252"),
    "old Mac": lambda text: text.replace("\n", "\r"),
    "decimal commas": lambda text: "sep=;\n" + text.replace(",", ";").replace(".", ","),
    "title": lambda text: "Prices, hourly, by time\nExported,2024-03-01\n\n" + text.upper(),
    "trailer": lambda text: text + "\n,\nTotal,1056\nSource: the operator\n",
    "blank rows": lambda text: text.replace("\n", "\n \n"),
    "fence": lambda text: f"```csv\n{text}\n```",
    "units row": lambda text: text.replace("price\n", "price\n,$/MWh\n"),
    "currency signs": lambda text: text.replace(":00,", ":00,$"),
    "reversed": lambda text: "\n".join(["time,price", *text.splitlines()[:0:-1]]),
    "pasted twice": lambda text: text + "\n" + text,
    "spaces": lambda text: text.replace(" ", "T").replace(",", " "),
    "aligned": lambda text: text.replace(",", "    "),
    "carets": lambda text: text.replace(",", "^"),
    "whole lines quoted": lambda text: "".join(f'"{line}"\n' for line in text.splitlines()),
    "bars in cells": lambda text: text.replace("\n", ",a|b|c|d\n").replace("a|b|c|d", "note", 1),
    "commas in cells": lambda text: text.replace(",", ";").replace("\n", ";a, b, c, d\n"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "zip": zipped,
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_files_as_people_save_them(write, saving):
    result = fit(prices=write(SAVINGS[saving]("\n".join(clean()))))
    assert result.scenario.grid.generator_price == pytest.approx(PRICES)


@pytest.mark.parametrize(
    ("given", "mark"), [("tab", "\t"), ("\t", "\t"), ("prices:;", ";"), ("::", "::")]
)
def test_the_separator_can_be_given(write, given, mark):
    path = write([row.replace(",", mark) for row in clean()])
    assert fit(prices=path, separator=given).scenario.grid.generator_price == pytest.approx(PRICES)
    with pytest.raises(InputError, match="--separator"):
        fit(prices=path, separator="|")


@pytest.mark.parametrize(
    ("rows", "keep"),
    [
        ([*clean()[:2], '"' + clean()[2], *clean()[3:]], "quotes"),
        (lines("time,price", lambda t: f"{t},{p(t)},x"), "long-rows"),
    ],
)
def test_the_option_in_a_refusal_mends_it(write, rows, keep):
    with pytest.raises(InputError, match=f"--keep {keep}"):
        fit(prices=write(rows))
    assert fit(prices=write(rows), keep=keep).scenario.grid.generator_price == pytest.approx(PRICES)
