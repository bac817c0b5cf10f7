import io
import warnings

import pytest
from markets import paper
from matplotlib.figure import Figure

from market_sim import run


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
