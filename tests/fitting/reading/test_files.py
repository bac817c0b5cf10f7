"""Files as people and programs save them."""

import gzip
import io
import zipfile

import openpyxl
import pytest
from price_files import (
    PRICES,
    clean,
    p,
    times,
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
    "gzip": lambda text: gzip.compress(text.encode()),
    "zip": zipped,
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_files_as_people_save_them(write, saving):
    result = fit(prices=write(SAVINGS[saving]("\n".join(clean()))))
    assert result.scenario.grid.generator_price == pytest.approx(PRICES)


def workbook(path, zones):
    book = openpyxl.Workbook()
    book.active.append(["Column", "Meaning"])
    book.active.append(["Date", "The date"])
    for zone, extra in zones.items():
        sheet = book.create_sheet(zone)
        sheet.append(["Date", "Hr_End", "RT_Demand", "DA_LMP", "DA_CC", "RT_LMP", "Reg_Price"])
        for t in times():
            sheet.append([t.replace(hour=0), f"{t.hour + 1:02}", 2.125, p(t) + extra, 0, 50, 1])
    book.save(path)
    return path


def test_workbooks(tmp_path):
    one = workbook(tmp_path / "one.xlsx", {"ME": 0})
    grid = fit(prices=one, demand_column="rt demand").scenario.grid
    assert grid.generator_price == pytest.approx(PRICES)
    assert (grid.reserve_price, grid.demand_kwh) == ((50,) * 24, (2125,) * 24)
    two = workbook(tmp_path / "two.xlsx", {"ME": 1, "NH": 0})
    with pytest.raises(InputError, match="--sheet with one of 'ME', 'NH'"):
        fit(prices=two)
    assert fit(prices=two, sheet="nh").scenario.grid.generator_price == pytest.approx(PRICES)
