"""Decodes bytes: by their mark, by --encoding, or in the code page that reads as a language."""

import codecs
import re
import unicodedata

from charset_normalizer import from_bytes

from market_sim.fitting.reading.account import Account
from market_sim.fitting.reading.languages import alphabet
from market_sim.runtime.errors import InputError

# Each with the languages written in it. Of two that read equally well, the earlier is likelier.
_CODE_PAGES = {
    "cp1252": "de fr es pt it nl da sv fi ca",
    "cp1250": "pl cs sk hu ro hr sl",
    "cp1251": "ru uk bg sr",
    "cp932": "ja",
    "gb18030": "zh",
    "cp949": "ko",
    "big5": "zh_Hant",
    "cp1254": "tr",
    "cp1253": "el",
    "cp1257": "lt lv et",
    "cp1255": "he",
    "cp1256": "ar fa",
    "cp874": "th",
    "euc_jp": "ja",
    "iso8859_2": "pl cs sk hu ro hr sl",
    "koi8_r": "ru",
    "cp866": "ru",
    "cp850": "de fr es pt it nl da sv fi ca",
    "mac_roman": "de fr es pt it nl da sv fi ca",
}
_WESTERN = "cp1252"
_MOST_WORDS = 300
_MESS, _DOUBT = 0.5, 0.1
_SIGNS = "€£¥¢°±²§©®«»‘’“”„–—·•…\xa0（）、。・"
# Separators and digits below 0x30 are never the second byte of a character.
_WORD = re.compile(rb"[0-9@-{}~\x80-\xff]+")

codecs.register_error(
    "market_sim_cp1252",
    lambda e: (e.object[e.start : e.end].decode(_WESTERN, "replace"), e.end),  # type: ignore
)


def decode(raw: bytes, encoding: str | None, notes: Account) -> tuple[str, list[str]]:
    """The text, and the code pages that would read as well as each other, if it is in doubt."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif raw.startswith(codecs.BOM_UTF8):
        encoding = None
    elif not encoding and raw[:400].count(0) > len(raw[:400]) / 3:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        return raw.decode(encoding or "utf-8"), []
    except (LookupError, UnicodeError) as error:
        if encoding:
            raise InputError(f"not {encoding} text ({error}); pass another --encoding") from None
    words = _foreign_words(raw)
    mixed = 2 * sum(word.decode("utf-8", "ignore").encode() == word for word in words) > len(words)
    best, *rivals = [_WESTERN] if mixed else _likeliest(words)
    notes.taken["encoding"] = f"{best}, detected"
    notes.warn(f"not UTF-8, so read as {best}; if names look wrong, pass --encoding", weight=0)
    if best == _WESTERN:  # such files often have UTF-8 rows pasted in
        return raw.decode("utf-8", "market_sim_cp1252"), []
    return raw.decode(best, "replace"), [best, *rivals] if rivals else []


def _foreign_words(raw: bytes) -> list[bytes]:
    """A table is nearly all digits, which would drown the few words that tell the code page."""
    words: dict[bytes, None] = {}
    for line in raw.splitlines():
        if not line.isascii():
            words |= dict.fromkeys(word for word in _WORD.findall(line) if not word.isascii())
            if len(words) > _MOST_WORDS:
                break
    return list(words)[:_MOST_WORDS]


def _likeliest(words: list[bytes]) -> list[str]:
    """The best code page, and the next ones if any comes close.

    The library measures how much of a mess each reading is. On a few words that leaves many
    ties, which the languages' alphabets settle.
    """
    matches = from_bytes(
        b" ".join(words), cp_isolation=list(_CODE_PAGES), threshold=_MESS, enable_fallback=False
    )
    mess = {page: match.chaos for match in matches for page in match.could_be_from_charset}
    scores: dict[str, tuple[float, str]] = {}
    for page, languages in _CODE_PAGES.items():
        texts = [word.decode(page, "replace") for word in words]
        fits = [max(_native(text, each) for each in languages.split()) for text in texts]
        if page == _WESTERN and all(fit == 1 for fit in fits):
            return [page]
        score = sum(fits) / len(fits) - mess.get(page, _MESS) / 3
        scores.setdefault(" ".join(texts), (round(score, 2), page))
    ranked = sorted(scores.values(), key=lambda each: -each[0])
    close = len(ranked) > 1 and ranked[1][0] > ranked[0][0] - _DOUBT
    return [page for _, page in ranked[: 6 if close else 1]]


def _native(word: str, language: str) -> float:
    """From 0 to 1: how well the characters beyond ASCII suit the language, where they stand."""
    letters, fits = alphabet(language), []
    crowded = len(word) > 3 and sum(map(str.isascii, word)) < 0.4 * len(word)  # unlike Latin
    for i, char in enumerate(word):
        if char.isascii():
            continue
        before, after = word[:i][-1:], word[i + 1 : i + 2]
        usual, script = letters.get(char.lower(), 0), unicodedata.name(char, "").split(" ")[0]
        if not char.isalpha():
            inside = before.isalpha() and after.isalpha() and char not in "’–·\xa0"
            fit = float(char in _SIGNS and not inside)
            fit = max(fit, unicodedata.category(char) == "Mn" and before.lower() in letters)
        elif char.isupper() and before.islower():
            fit = 0
        elif script == "LATIN":
            fit = usual > 0 and not crowded
        elif any(each.isascii() and each.isalpha() for each in (before, after)):
            fit = 0
        elif len(letters) > 200:  # thousands of signs, of which the names show only some
            fit = 1 if usual else 0.7 * (script in ("CJK", "HANGUL", "HIRAGANA", "KATAKANA"))
        else:
            fit = min(1, usual / 0.01) ** 0.5 * (0.8 if word.isupper() else 1)
        fits.append(fit)
    return sum(fits) / max(1, len(fits))
