"""Text that is not UTF-8."""

import pytest
from charging_logs import log

from market_sim import InputError
from market_sim.fitting.reading.account import Account
from market_sim.fitting.reading.code_pages import decode

TEXTS = {
    "cp1252": ["Åse", "Preis (€/MWh)", "José Søren Müller François", "£/MWh"],
    "cp1250": ["Dvořák Začátek", "Cena (zł/MWh)", "Michał Użytkownik"],
    "cp1251": ["Анна", "Дата Час Цена руб./МВт·ч", "Водій Початок Кінець"],
    "koi8_r": ["Дата Час Цена руб./МВтч"],
    "cp1253": ["Ημερομηνία Ώρα Τιμή"],
    "cp1254": ["Sürücü Başlangıç Bitiş"],
    "cp1255": ["תאריך שעה מחיר"],
    "cp1256": ["التاريخ الساعة السعر"],
    "cp1257": ["Pradžia Vairuotojų kortelė"],
    "cp874": ["วันที่ เวลา ราคา"],
    "cp932": ["日付 時刻 エリア価格(円/kWh)", "price(円/kWh)", "利用者 開始 終了"],
    "euc_jp": ["日付 時刻 エリア価格(円/kWh)"],
    "gbk": ["日期 时间 电价(元/MWh)"],
    "big5": ["日期 時間 電價(元/MWh)"],
    "cp949": ["날짜 시간 가격(원/kWh)"],
    "cp850": ["Jürgen Müller Größe"],
    "mac_roman": ["Jürgen Müller Größe"],
}


@pytest.mark.parametrize(("page", "words"), [(p, w) for p in TEXTS for w in TEXTS[p]])
@pytest.mark.slow
def test_a_few_words_among_many_digits_tell_the_code_page(page, words):
    text, notes = words.replace(" ", ";") + "\n2024-01-15 00:00;1,5" * 50, Account("")
    assert decode(text.encode(page), None, notes)[0] == text
    assert "--encoding" in notes.warnings[0]


def test_names_that_read_in_several_code_pages_need_the_encoding(fitted):
    raw = "\n".join(log()).replace("ann", "王芳").encode("gbk")
    with pytest.raises(InputError, match=r"line 2 .* --encoding, .*gb18030 \('王芳'\)"):
        fitted(raw)
    assert fitted(raw, encoding="gb18030").scenario.ev_names == ("王芳",)


def test_a_stray_byte_leaves_the_rest_in_utf8():
    text = "Анна;Иван;Пётр\n"
    assert decode(text.encode() + b"\xa3", None, Account(""))[0] == text + "£"
