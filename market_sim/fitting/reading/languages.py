"""Months, countries, currencies and alphabets in every official language, from Unicode's CLDR."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from typing import Any

from babel import localedata
from babel.core import get_global

from market_sim.fitting.reading.names import key

_IN_OTHER_SCRIPTS = ("zh_Hant", "sr_Latn")


@cache
def _languages() -> list[str]:
    """The most spoken first, by the number of countries."""
    official = [
        language
        for spoken in get_global("territory_languages").values()
        for language, use in spoken.items()
        if use["official_status"] in ("official", "de_facto_official")
    ]
    ranked = sorted({*official, *_IN_OTHER_SCRIPTS}, key=lambda each: (-official.count(each), each))
    return [language for language in ranked if localedata.exists(language)]


def _data(language: str) -> Mapping[str, Any]:
    return localedata.load(language)


def _month_names(language: str) -> Iterator[tuple[str, int]]:
    for context in _data(language).get("months", {}).values():
        for width in ("wide", "abbreviated"):
            names = context.get(width) if isinstance(context, dict) else None
            names = names[1] if isinstance(names, tuple) else names  # an alias, and what differs
            if isinstance(names, dict):
                yield from ((key(name), month) for month, name in names.items())


@cache
def months_called(name: str) -> dict[str, int]:
    """The month that `name` is, or clearly begins, in each language that knows it."""
    short = key(name).replace("mrz", "mar")  # Excel's German March is in no standard
    found = {}
    for language, names in _months().items():
        months = {month for known, month in names if known == short}
        months = months or {month for known, month in names if known.startswith(short)}
        if len(months) == 1:
            found[language] = months.pop()
    return found


@cache
def _months() -> dict[str, set[tuple[str, int]]]:
    return {language: set(_month_names(language)) for language in _languages()}


@cache
def alphabet(language: str) -> dict[str, float]:
    """Each letter's share in a language's names of countries, languages, currencies and units."""

    def texts(data: Any) -> Iterable[str]:
        if isinstance(data, dict):
            return (text for value in data.values() for text in texts(value))
        return [data] if isinstance(data, str) else []

    parts = ("territories", "languages", "currency_names", "date_fields", "unit_display_names")
    text = "".join(text for part in parts for text in texts(_data(language).get(part)))
    letters = Counter(filter(str.isalpha, text.lower()))
    total = letters.total()
    return {letter: count / total for letter, count in letters.items()}


@cache
def countries() -> dict[str, str]:
    """The code of each country by the `key` of its name."""
    return {
        key(name): code
        for language in reversed(_languages())
        for code, name in _data(language).get("territories", {}).items()
        if code in get_global("territory_zones")
    }


def time_zones(country: str) -> list[str]:
    return sorted(get_global("territory_zones").get(country, ()))


@cache
def currency_codes() -> frozenset[str]:
    """Those of ISO 4217 that have been legal tender since 2005."""
    return frozenset(
        code
        for currencies in get_global("territory_currencies").values()
        for code, _, until, tender in currencies
        if tender and (until is None or until[0] >= 2005)
    )


@cache
def currency_words() -> frozenset[str]:
    """In lower case: the English names, like euros, and the local signs, like zł, kr and Ft."""
    names = _data("en")["currency_names_plural"]
    words = {n.split()[-1] for code in currency_codes() for n in names.get(code, {}).values()}
    for language in _languages():
        signs = _data(language).get("currency_symbols", {})
        words |= {signs[code] for code in currency_codes() & signs.keys()}
    return frozenset(w.lower().rstrip(".") for w in words if len(w) > 1 or not w.isascii())
