"""Reads the tables of a web page, which is what some exchanges send under the name `.xls`."""

from html.parser import HTMLParser

from market_sim.fitting.reading.sheet import Sheet
from market_sim.runtime.errors import InputError

# The second of each pair is Excel 2003's XML, which goes by the same name.
_ROWS, _CELLS = ("tr", "row"), ("td", "th", "cell")
_HIDDEN = ("script", "style", "documentproperties", "excelworkbook")
_WIDEST_SPAN = 1000


def html_sheet(file: str, text: str) -> Sheet:
    """The rows of all tables, below the text that comes before them."""
    parser = _Rows()
    parser.feed(text)
    parser.close()
    if not any(len(row) > 1 for row in parser.rows):
        raise InputError(
            "this is XML or a web page with no table, whatever its name; download the data as CSV, "
            "xlsx or JSON"
        )
    sheet = Sheet(file, "HTML table", line_word="row")
    for number, row in enumerate(parser.rows):
        sheet.add(number, row)
    return sheet


class _Rows(HTMLParser):
    """End tags may be left out, so each start tag closes what came before it."""

    def __init__(self) -> None:
        super().__init__()
        self.rows: list[list[str]] = [[""]]
        self._cell: int | None = 0  # the column that takes the text
        self._hidden = False
        self._spans: dict[int, int] = {}  # by column: the last row that its cell reaches

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        numbers = {name: int(v[:9]) for name, v in attrs if v and v.isdecimal()}
        self._hidden |= tag in _HIDDEN
        if tag in _ROWS:
            self.rows.append([])
            self._cell = None
        elif tag in _CELLS:
            row, number = self.rows[-1], len(self.rows)
            while self._spans.get(len(row), 0) >= number:
                row.append("".join(self.rows[-2][len(row) :][:1]))
            row += [""] * (min(numbers.get("ss:index", 1), _WIDEST_SPAN) - 1 - len(row))
            self._cell = len(row)
            self._spans[self._cell] = number + numbers.get("rowspan", 1) - 1
            row += [""] * min(numbers.get("colspan") or 1, _WIDEST_SPAN)
        elif tag in ("br", "p", "div", "h1", "h2", "h3", "caption"):
            self.handle_data(" ")

    def handle_endtag(self, tag: str) -> None:
        self._hidden &= tag not in _HIDDEN
        if tag in (*_CELLS, *_ROWS):
            self._cell = None

    def handle_data(self, data: str) -> None:
        if self._cell is not None and not self._hidden:
            self.rows[-1][self._cell] += data
