"""Finds the currency that a column's name, unit or cells give, in any language."""

import re
import unicodedata
from functools import lru_cache

from market_sim.fitting.reading.languages import currency_codes, currency_words

_HUNDREDTHS = (
    r"c|usc|cts?|cents?|centimes?|eurocents?|p|pence|øre|öre|ore|rp|rappen|snt|gr|коп|paise"
)
_DOLLARS = re.compile(r"(us|us ?\$|\$ ?us|\$|usd|dollars?|¢|c|usc|cts?|cents?)")
# English words that are also currencies.
_PLAIN_WORDS = {"real", "reals", "mark", "marks", "won", "sum", "som", "gold", "unit", "units"}
# A$, a run of capitals as in SpotPriceDKK or EURMWh, a word, or a sign.
_TOKENS = re.compile(
    r"[A-Z]{1,2}\$|[A-Z]{3,}?(?=[kMG]Wh|[A-Z][a-z]{2}|[^A-Za-z]|$)|[^\W\d_][^\W\d_A-Z]*|[^\w\s]"
)
_PER_ENERGY = r"\.?[ _]?(?:/|per|pro|por|par)?[ _]?(?:10+ ?)?[km]wh"


def _is_sign(text: str) -> bool:
    return any(unicodedata.category(char) == "Sc" for char in text)


@lru_cache(maxsize=4096)
def is_currency(text: str) -> bool:
    """Whether `text`, in lower case and beside a number, is money."""
    text = text.strip(". ")
    if _is_sign(text) or text.upper() in currency_codes():
        return len(text) <= 4
    if not text.isalpha() or len(text) > 6:
        return False
    return text in ("円", "元", "원", "руб", "øre", "öre", "rs") or (
        len(text) > 1 and text in currency_words()
    )


def in_hundredths(plain: str) -> bool:
    """Whether a unit in lower case counts cents or their like: ct/kWh, c€/kWh or EUR cent/kWh."""
    money = r"(?:[ ._]?(?:[€$£]|eur|usd|de euro))?"
    return bool(re.search(rf"(?<![^\W\d_])(?:{_HUNDREDTHS}){money}{_PER_ENERGY}|¢", plain))


def names_hundredths(text: str) -> bool:
    """Whether cents or their like stand anywhere. In capitals, CT and GR are places."""
    words = (word for word in re.findall(r"[^\W\d_]{2,}|¢", text) if not word.isupper())
    return any(re.fullmatch(rf"{_HUNDREDTHS}|¢", word.lower()) for word in words)


def foreign_currency(text: str, plain: str, *, prose: bool = False) -> str | None:
    """The currency in `text`, unless it is the dollar. In `prose`, codes must be in capitals."""
    found = _foreign(text, plain, prose=prose)
    at = text.lower().rfind(found) if found else -1
    return text[at : at + len(found)] if found and at >= 0 else found


def _foreign(text: str, plain: str, *, prose: bool) -> str | None:
    tokens = _TOKENS.findall(text) + re.findall(r"(?i)pri(?:ce|s)([a-z]{3})(?![a-z])", text)
    shouting = text.isupper() and prose
    for token in tokens:
        code = token if prose else token.upper()
        named = code in currency_codes() and not shouting and code not in ("ALL", "TOP")
        if (named or _is_sign(token)) and not _DOLLARS.fullmatch(token.lower()):
            return token if _is_sign(token) else code
    # Whatever stands before "/kWh" in a unit is money, known or not.
    before = re.search(rf"(?:^(?=\S*/\S*$)|[(\[]| in |\d ?)([^\s\d(\[/]+?){_PER_ENERGY}", plain)
    before = before or re.search(rf"(?<![^\W\d_])({_HUNDREDTHS}){_PER_ENERGY}", plain)
    if before and not _DOLLARS.fullmatch(before[1]) and before[1] not in ("price", "per"):
        return before[1]
    words = [token for token in map(str.lower, tokens) if token not in _PLAIN_WORDS]
    words = [word for word in words if not re.fullmatch(r"¢|cts?|cents?", word)]  # of what?
    if prose or any(_DOLLARS.fullmatch(word) for word in words):
        return None
    return next((word for word in words[1:] if is_currency(word) and word != "all"), None)
