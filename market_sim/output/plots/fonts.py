"""Fonts that publishers accept, and others for letters that Matplotlib's own font lacks."""

import contextlib
import functools
import warnings
from collections.abc import Callable
from typing import Any

from matplotlib import font_manager, rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text


def embed_as_truetype(figure: Figure) -> None:
    """Make this figure's `savefig` avoid Type 3 fonts, which IEEE refuses.

    Matplotlib reads the kind of font from its global settings as it saves. Those are the user's.
    """
    if "savefig" not in vars(figure):
        vars(figure)["savefig"] = functools.partial(_save, figure)


def _save(figure: Figure, fname: object, **options: object) -> None:
    from matplotlib.backends.backend_pdf import PdfPages

    save: Callable[..., None] = type(figure).savefig
    # A file of many pages writes its fonts as it closes, under the settings of that moment.
    with rc_context({} if isinstance(fname, PdfPages) else {"pdf.fonttype": 42, "ps.fonttype": 42}):
        save(figure, fname, **options)


def spell_out(*owners: Any) -> None:
    """Make every text of these figures or axes show as it is written, or warn that it cannot."""
    for plot in (each for owner in owners for each in owner.findobj(Axes)):
        for tick in (*plot.get_xticklabels(), *plot.get_yticklabels()):  # which makes them
            tick.set_parse_math(False)
    texts = [t for owner in owners for t in owner.findobj(Text) if not t.get_text().isascii()]
    lacking = {text: _lacking(text) for text in texts}
    families, lost = _fonts_for(frozenset().union(*lacking.values()))
    for text in filter(lacking.get, texts):
        text.set_fontfamily([*text.get_fontfamily(), *families])
    if lost:
        warnings.warn(
            f"no installed font has the letters {''.join(sorted(lost)[:12])}, so plots show boxes "
            "for them. Install one that does, such as Noto Sans CJK for Chinese, Japanese and "
            "Korean (on Debian: apt install fonts-noto-cjk), or use other names",
            stacklevel=2,
        )


def _lacking(text: Text) -> frozenset[str]:
    letters = frozenset(text.get_text()) - {"\n"}
    for family in text.get_fontfamily():
        wanted = font_manager.FontProperties(family=[family])
        letters = _not_in(font_manager.findfont(wanted), letters)
    return letters


@functools.lru_cache(4096)
def _not_in(path: str, letters: frozenset[str]) -> frozenset[str]:
    try:
        font = FT2Font(path)
    except (OSError, RuntimeError):
        return letters
    if not font.scalable or "lastresort" in font.family_name.replace(" ", "").lower():
        return letters  # pictures of emoji, or a box for every letter
    return frozenset(letter for letter in letters if not font.get_char_index(ord(letter)))


def _fonts_for(letters: frozenset[str]) -> tuple[list[str], frozenset[str]]:
    """A few families that have these letters between them, and the letters that none has."""
    families: list[str] = []
    while letters:
        best = min(_installed(), key=lambda font: len(_not_in(font.fname, letters)))
        if (left := _not_in(best.fname, letters)) == letters:
            break
        families.append(best.name)
        letters = left
    return families, letters


@functools.cache
def _installed() -> list[font_manager.FontEntry]:
    """Plain faces first. Matplotlib's own list misses fonts installed since its first use."""
    manager = font_manager.fontManager
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with contextlib.suppress(OSError, RuntimeError, ValueError):
            manager.addfont(path)
    upright = [font for font in manager.ttflist if font.style == "normal"]
    return sorted(upright, key=lambda f: (f.weight != 400, "Sans" not in f.name, f.name, f.fname))
