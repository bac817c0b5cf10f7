import io
import warnings

import matplotlib as mpl
import pytest
from markets import paper
from matplotlib.figure import Figure

from market_sim import run, save_results, solve


def drawn(name):
    return run(paper(count=1).replace({"fleet.name": name}), days=2).plot(
        "parts", ax=Figure().subplots()
    )


def test_another_font_gives_the_letters_that_the_usual_one_lacks():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # Matplotlib warns of each box that it draws
        drawn("の").figure.savefig(io.BytesIO())  # its own STIX has this one letter of Japanese


def test_letters_that_no_font_has_are_named(monkeypatch):
    from market_sim.output.plots import fonts

    usual = [font for font in fonts._installed() if font.name == "DejaVu Sans"]
    monkeypatch.setattr(fonts, "_installed", lambda: usual)
    with pytest.warns(UserWarning, match="no installed font has the letters 勤通.*Noto Sans CJK"):
        drawn("通勤")


@pytest.mark.slow
def test_no_saved_figure_has_type_3_fonts(tmp_path):
    result, own = solve("example1"), Figure()
    own.subplots().set_title("Mine")
    own.savefig(tmp_path / "plain.pdf")
    assert b"/Type3" in (tmp_path / "plain.pdf").read_bytes()  # so this search can find them

    result.plot("dispatch", ax=own.axes[0])
    own.savefig(tmp_path / "own.pdf")
    own.savefig(tmp_path / "own.eps")
    assert b"/FontType 42" in (tmp_path / "own.eps").read_bytes()
    for path in (tmp_path / "own.pdf", *save_results(result, tmp_path / "out").glob("*.pdf")):
        assert b"/Type3" not in path.read_bytes() and b"/FontFile2" in path.read_bytes()
    assert mpl.rcParams["pdf.fonttype"] == 3  # the user's settings are left alone
