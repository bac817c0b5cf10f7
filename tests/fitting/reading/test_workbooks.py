"""Workbooks of each format, and the choice of their sheets."""

import struct
import zipfile

import openpyxl
import pytest
from price_files import PRICES, p, times

from market_sim import InputError
from market_sim.fitting import fit


def sheet(name, value=p, days=times()):  # noqa: B008
    return [["time", name], *([t, value(t)] for t in days)]


def xlsx(path, sheets):
    book = openpyxl.Workbook()
    book.active.append(["Column", "Meaning"])
    book.active.append(["Date", "The date"])
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(path)
    return path


def ods(path, rows):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'  # noqa: E501
        if isinstance(value, float):
            return f'<table:table-cell office:value-type="float" office:value="{value}"/>'
        return f'<table:table-cell office:value-type="date" office:date-value="{value:%FT%T}"/>'

    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="A">{body}</table:table>')


def xls(path, rows):
    """BIFF8 records, as the one stream of a compound file."""

    def record(kind, data=b""):
        return struct.pack("<HH", kind, len(data)) + data

    def cell(row, column, value):
        at = struct.pack("<HHH", row, column, 0)
        if isinstance(value, float):
            return record(0x203, at + struct.pack("<d", value))
        return record(0x204, at + struct.pack("<HB", len(str(value)), 0) + str(value).encode())

    def entry(name, kind, child, start, size):
        name = (name + "\0").encode("utf-16-le")
        return struct.pack("<64sHBBiii36xiQ", name, len(name), kind, 1, -1, -1, child, start, size)

    begin = [record(0x809, struct.pack("<HH12x", 0x600, part)) for part in (5, 16)]
    book = begin[0] + record(0x85, struct.pack("<IHBB", 37, 0, 1, 0) + b"A") + record(0x0A)
    cells = b"".join(cell(i, j, value) for i, row in enumerate(rows) for j, value in enumerate(row))
    stream = (book + begin[1] + cells + record(0x0A)).ljust(4096, b"\0")
    head = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack(
        "<16x5H6x9i109i", 62, 3, 0xFFFE, 9, 6, 0, 1, 1, 0, 4096, -2, 0, -2, 0, 0, *[-1] * 108
    )
    sectors = struct.pack("<128i", -3, -2, *range(3, 10), -2, *[-1] * 118)
    folder = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, 4096)
    path.write_bytes(head + sectors + folder.ljust(512, b"\0") + stream)


@pytest.mark.parametrize("save", [xls, ods])
def test_other_formats_whatever_the_name(tmp_path, save):
    save(tmp_path / "book.dat", sheet("price"))
    result = fit(prices=tmp_path / "book.dat")
    assert result.scenario.grid.generator_price == pytest.approx(PRICES)
    assert result.inputs["day_ahead"].taken["format"] == save.__name__


def zone(extra):
    header = ["Date", "Hr_End", "RT_Demand", "DA_LMP", "DA_CC", "RT_LMP", "Reg_Price"]
    rows = ([t.replace(hour=0), f"{t.hour + 1:02}", 2.125, p(t) + extra, 0, 50, 1] for t in times())
    return [header, *rows]


@pytest.mark.slow
def test_a_sheet_for_each_zone(tmp_path):
    one = xlsx(tmp_path / "one.xlsx", {"ME": zone(0)})
    grid = fit(prices=one, demand_column="rt demand").scenario.grid
    assert grid.generator_price == pytest.approx(PRICES)
    assert (grid.reserve_price, grid.demand_kwh) == ((50,) * 24, (2125,) * 24)
    two = xlsx(tmp_path / "two.xlsx", {"ME": zone(1), "NH": zone(0)})
    with pytest.raises(InputError, match="--sheet with one of 'ME', 'NH'"):
        fit(prices=two)
    assert fit(prices=two, sheet="nh").scenario.grid.generator_price == pytest.approx(PRICES)
    with pytest.raises(InputError, match="told apart by 'sheet'"):
        fit(prices=two, sheet=["ME", "NH"])


@pytest.mark.parametrize(
    "options",
    [
        {"demand": True},
        {"demand": True, "sheet": ["B", "A"]},
        {"sheet": ["A", "B"]},
        {"sheet": ["prices:A", "demand:B"]},
        {"sheet": ["A", "demand:B"], "demand_column": "Kulutus"},
    ],
)
def test_prices_and_demand_from_different_sheets(tmp_path, options):
    sheets = {"A": sheet("Hinta $/MWh"), "B": sheet("Kulutus kW", lambda t: 7.0)}
    path = xlsx(tmp_path / "book.xlsx", sheets)
    result = fit(prices=path, **options | {"demand": options.get("demand") and path})
    assert result.scenario.grid.generator_price == pytest.approx(PRICES)
    assert (result.scenario.grid.demand_kwh, result.warnings) == ((7,) * 24, [])


def test_sheets_with_the_same_columns_are_joined_unless_one_is_real_time(tmp_path):
    sheets = {
        "Mon": sheet("price", lambda t: 10.0, times()[:24]),
        "Tue": sheet("price", lambda t: 30.0, times()[24:]),
        "Real time": sheet("price", lambda t: 50.0),
    }
    grid = fit(prices=xlsx(tmp_path / "book.xlsx", sheets), sheet=list(sheets)).scenario.grid
    assert (grid.generator_price, grid.reserve_price) == ((20,) * 24, (50,) * 24)


def test_typed_numbers_beside_texts_with_commas(tmp_path):
    rows = sheet("price", lambda t: 12.125 if t.day == 15 else "12,375")
    result = fit(prices=xlsx(tmp_path / "book.xlsx", {"A": rows}), decimal="comma")
    assert result.scenario.grid.generator_price == (12.25,) * 24


def test_a_stray_cell_far_out_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["ZZ90000"] = 1
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="column ZZ and row 90,000"):
        fit(prices=tmp_path / "book.xlsx")
