"""Detects the encoding of a text file."""

from __future__ import annotations

import codecs
import itertools
import re
from collections.abc import Iterable

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A few accents among numbers are too little for statistics, so check whether they fit one language's alphabet.
_ALPHABETS = {
    "cp1252": "äöüß áéíóúüñ àâçéèêëîïôùûœ áàâãçéêíóôõú àèéìòù åäöé åæøé áðéíóúýþæö àçèéíïòóú",
    "cp1250": "ąćęłńóśźż áčďéěíňóřšťúůýž áäčďéíľňóôšťúýž áéíóöőúüű ăâîşţ čćđšž",
    "cp1254": "çğıöşüâî\u0307",
    "cp1257": "ąčęėįšųūž āčēģīķļņšūž",
    "mac_roman": "äöüß áéíóúüñ àâçéèêëîïôùûœ áàâãçéêíóôõú åäöæø",
    "cp850": "äöüß áéíóúüñ àâçéèêëîïôùû áàâãçéêíóôõú åäöæø",
}
_RARE = "źťþðý"
_SIGNS = "°µ²³€£ºª±×·\xa0\u2013\u2014\u2018\u2019“”ω"
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "cp932", "gb18030", "cp949", "cp950"]


def unicode_encoding(content: bytes) -> str | None:
    """The Unicode encoding of the content, or None if it is in a legacy code page."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[:200:2].count(0), content[1:200:2].count(0)
    if max(even, odd) > len(content[:200]) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        for start in range(0, len(content), 1 << 20):
            decoder.decode(content[start : start + (1 << 20)])
        decoder.decode(b"", True)
    except UnicodeDecodeError:
        return None
    return "utf-8-sig"


def code_page(contents: Iterable[bytes]) -> str:
    """The most likely code page for these files. All share one, so that an id reads the same in each."""
    cells = (cell[0] for content in contents for cell in re.finditer(rb"[^,;\t\r\n]+", content[:2_000_000]))
    sample = b"\n".join(dict.fromkeys(itertools.islice((cell[:200] for cell in cells if not cell.isascii()), 2000)))
    beyond_ascii = sum(byte > 127 for byte in sample)
    if sum(map(len, re.findall(rb"[\x80-\xff]{3,}", sample))) > 0.4 * beyond_ascii:  # mostly whole non-Latin words
        import charset_normalizer

        if match := charset_normalizer.from_bytes(sample, cp_isolation=_OTHER_SCRIPTS).best():
            return match.encoding

    def misfit(page: str) -> float:
        text = sample.decode(page, "replace")
        letters = {c for c in text.lower() if not c.isascii()} - set(_SIGNS)
        foreign_letters = min(len(letters - set(alphabet)) for alphabet in _ALPHABETS[page].split())
        capital_inside = any(c.isupper() for c in re.findall(r"(?<=[A-Za-z])[^\x00-\x7f](?=[a-z])", text))
        return foreign_letters + capital_inside + 0.3 * len(letters & set(_RARE)) + 9 * ("\ufffd" in letters)

    # Names from two western languages are likelier than a rare code page that fits by chance.
    western = set("".join(_ALPHABETS["cp1252"].split()) + _SIGNS + "šž")
    if {c for c in sample.decode("cp1252", "replace").lower() if not c.isascii()} <= western:
        return min(("cp1252", "cp1250", "cp1254"), key=misfit)
    return min(_ALPHABETS, key=misfit)


def display_name(page: str) -> str:
    return {"mac_roman": "Mac Roman", "cp850": "DOS 850"}.get(page, page.replace("cp", "Windows-"))


def decoded(content: bytes) -> str:
    """A script's text. Only names and comments can be non-ASCII, so a wrong guess of code page changes no number."""
    return content.decode(unicode_encoding(content) or code_page([content]), "replace")
