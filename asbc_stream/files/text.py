"""Text from files: which encoding it is in, and how to show it without it acting."""

import codecs
import re
import unicodedata
from itertools import pairwise

from asbc_stream.limits import MAX_TEXT_BYTES

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_SYMBOLS = "°µ²³±Ω№–—·×"

# Each legacy code page, commonest first, with the letters that text in it is mostly made of.
# A recorder's file has a few short labels, too little for a statistical language detector.
_CYRILLIC = "оеаинтсрвлкмдпуяызбг"
_ALPHABETS = {
    "cp1252": "áàâãäåçéèêíîñóôõöøúüßæ",
    "cp1251": _CYRILLIC,
    "cp866": _CYRILLIC,
    "cp1250": "áäąćčďéęěíłńňóöőřśšťúůüűýźżžăâîşţ",
    "koi8-r": _CYRILLIC,
    "cp1253": "αάεέηήιίοόυύτνσςρκπμλ",
    "cp1254": "çğıöşü",
    "cp850": "áàâãäåçéèêíîñóôõöøúüßæ",
}
# These read other pages' bytes as fair text of their own, and are rare, so must win clearly.
_RARITY = {"koi8-r": 0.8, "cp1253": 0.9}
# For double-byte pages: the codes of the everyday characters (level 1, kana, hangul).
_EVERYDAY = {
    "gb18030": (0xB0A1, 0xD7F9),
    "cp949": (0xB0A1, 0xC8FE),
    "cp932": (0x829F, 0x9872),
    "cp950": (0xA440, 0xC67E),
}
_COMMON_HANGUL = "전압류상선모차단기호계보변주파수시간력영지락과저동작입출트립송배소측정발위이의"


def detect_encoding(data: bytes) -> tuple[str, bool]:
    """The encoding of a file that starts with `data`, and whether that is only a guess."""
    for mark, name in _BOMS:
        if data.startswith(mark):
            return name, False
    head = data[:256]
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > len(head) // 3:
            return name, False
    if _decoded(data, "utf-8") is not None:
        return "utf-8", False
    mended = data.decode(errors="replace")
    if sum(not char.isascii() for char in mended) > 2 * mended.count("\ufffd"):
        return "utf-8", True  # with a stray byte, or a name cut in the middle of a character
    foreign = b"\n".join([line for line in data.splitlines() if not line.isascii()][:200]) + b"\n"
    scores = {
        name: _plausibility(text, name) * _RARITY.get(name, 1)
        for name in (*_ALPHABETS, *_EVERYDAY)
        if (text := _decoded(foreign, name)) is not None
    }
    return max(scores, key=scores.__getitem__), True


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        # Incremental, because `data` may stop in the middle of a character.
        return codecs.getincrementaldecoder(encoding)().decode(data)
    except UnicodeError:
        return None


def _plausibility(text: str, encoding: str) -> float:
    """About the number of bytes that read as ordinary writing, less those that look wrong."""
    if encoding in _EVERYDAY:
        return sum(_wide_score(char, encoding) for char in text if not char.isascii())
    alphabet = _ALPHABETS[encoding]
    latin = unicodedata.name(alphabet[0]).startswith("LATIN")
    score = sum(
        1 if char.lower() in alphabet or char in _SYMBOLS else 0.4 if char.isalpha() else -2
        for char in text
        if not char.isascii()
    )
    for word in re.findall(r"[^\W\d_]{2,}", text):
        for left, right in pairwise(word):
            if left.isascii() and right.isascii():
                continue
            score -= 1.5 * (left.islower() and right.isupper() and left not in _SYMBOLS)
            score -= 0.1 * right.isupper()
            # Accents stand among plain letters; other alphabets keep to themselves.
            score -= 0.6 * ((left.isascii() or right.isascii()) != latin)
    return score


def _wide_score(char: str, encoding: str) -> float:
    first, last = _EVERYDAY[encoding]
    code = char.encode(encoding, errors="replace")
    if not first <= int.from_bytes(code) <= last or (
        encoding in ("gb18030", "cp949") and code[-1] < 0xA1
    ):
        return -1 if char.isalpha() else 0
    if char in _COMMON_HANGUL:
        return 2.2
    # A second byte in the ASCII range may as well be a plain letter after an accent.
    return 1.7 if code[-1] >= 0x80 else 0.9


def label(text: str) -> str:
    """A name or unit from a file, trimmed to what a Channel holds."""
    return text.strip().encode(errors="replace")[:MAX_TEXT_BYTES].decode(errors="ignore")


def printable(text: str) -> str:
    """Text for a terminal: control characters are spelt out."""
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def spreadsheet_safe(text: str) -> str:
    """Text for a CSV cell: what a spreadsheet would run as a formula gets a leading quote."""
    return "'" + text if text.lstrip("' ").startswith(_FORMULA_STARTS) else text


def from_spreadsheet(text: str) -> str:
    """The inverse of `spreadsheet_safe`."""
    return text[1:] if spreadsheet_safe(text[1:]) == text else text
