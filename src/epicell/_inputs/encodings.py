"""Decode text by its byte order mark or, where it is not UTF-8, by the words that it would make."""

import codecs
import functools
import itertools
import re
from collections.abc import Iterator

_BLOCK_BYTES = 2**18
_SAMPLED_WORDS = 5000
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ("cp1252", "cp850", "mac_roman")
"""Those of Windows, of DOS and of old Macs, in the Americas and western Europe. Ties go first."""

# A byte that is not UTF-8 is decoded as a surrogate, until its code page is known.
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_STRAY_WORD = re.compile("[A-Za-z]*[\udc80-\udcff][A-Za-z\udc80-\udcff]*")
_WORD_REACH = 24

_LOWER, _UPPER = "a-zß-öø-ÿœšž", "A-ZÀ-ÖØ-ÞŒŠŽŸ"
_LETTER = f"[{_LOWER}{_UPPER}]"
_IMPLAUSIBLE = re.compile(
    "|".join(
        (
            "[\x80-\x9f\u2500-\u25ffŸ]",  # Controls, the pieces of boxes, and the rarest letter.
            f"(?<=[{_LOWER}])[À-ÖØ-ÞŒŠŽŸ]",  # BogotÁ
            f"(?<=[{_UPPER}]{{2}})[à-öø-ÿœšžµ]|[à-öø-ÿœšž](?=[{_UPPER}])",  # BOGOTá, CàRDOBA
            f"(?<={_LETTER})[^{_LOWER}{_UPPER}\xa0\xad’\xb4–—·…°ºª×](?={_LETTER})",  # Nari¤o
            f"(?<={_LETTER})[¤¢£¥¡¿\u201a\u201eƒ\u02c6\u02dc]",  # Jos¢
            f"[¤¢\u201aƒ\u02c6\u02dc¶]{_LETTER}",
        )
    )
)
_COMMON_LETTER = re.compile("[áéíóúñãçêôÁÉÍÓÚÑÃÇÊÔ]")
# Parts of frequent words. They decide where the wrong reading is plausible too: in Windows-1252,
# DOS's á is a no-break space, and the Mac's ñ and í are a dash and an apostrophe.
_COMMON_WORD = re.compile(
    r"[aeiou]ñ[aeiou]|[cgs]ión$|ção|ções|^são$|^não$|^nº$|ópolis|^josé$|^perú$|^méxico$|^país|^días?$"
    r"|^área|^(bogot|panam|boyac|caquet|canad|par|paran|cear|amap|cuiab|macap|est)á$|^goiás$|^más$"
    r"|^(tucum|yucat|michoac|popay|sebasti)án$|ánico|ález$|ández$|ríguez$|^(mar|garc|luc|sof)ía$"
    r"|^(medell|mart|jun)ín|^bolívar$|^quindío$|^município|^período|^número|^código|^médic|lógic"
    r"|^córdoba$|^(le|lim|col)ón$|^(chocó|lópez|gómez|pérez|sánchez)$",
    re.I,
)


def decode(content: bytes) -> Iterator[str]:
    """Yield a file's text in blocks, each of which but the last ends in a line feed."""
    if encoding := _wide_encoding(content):
        yield content.decode(encoding)
        return
    code_page = None
    for block in _blocks(content):
        text = block.decode("utf-8", "surrogateescape")
        if not text.isascii() and _has_stray_bytes(block):
            code_page = code_page or _guess_code_page(content)
            if len(text) == len(block):  # None of it is UTF-8, as is usual.
                text = codecs.charmap_decode(block, "strict", _letters(code_page))[0]
            else:
                text = _with_letters(text, code_page)
        yield text


def _wide_encoding(content: bytes) -> str | None:
    """Return UTF-16 or UTF-32 by the byte order mark, or UTF-16 if every other byte is 0."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    for parity, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[parity::2].count(0) > len(head) / 4 and not head[1 - parity :: 2].count(0):
            return encoding
    return None


def _blocks(content: bytes) -> Iterator[bytes]:
    start = 0
    while start < len(content):
        stop = content.find(b"\n", start + _BLOCK_BYTES) + 1 or len(content)
        yield content[start:stop]
        start = stop


def _has_stray_bytes(block: bytes) -> bool:
    try:
        block.decode()
    except UnicodeDecodeError:
        return True
    return False


@functools.cache
def _letters(code_page: str) -> str:
    """Return the character of each byte. One that is undefined keeps its number."""
    return "".join(bytes([byte]).decode(code_page, "ignore") or chr(byte) for byte in range(256))


def _with_letters(text: str, code_page: str) -> str:
    """Replace the stray bytes alone, so that one does not spoil the rest of a UTF-8 file."""
    letters = _letters(code_page)
    return _STRAY_BYTE.sub(lambda stray: letters[ord(stray[0]) - 0xDC00], text)


def _stray_words(content: bytes) -> Iterator[str]:
    """Yield the word round each byte that is not UTF-8."""
    for block in filter(_has_stray_bytes, _blocks(content)):
        text = block.decode("utf-8", "surrogateescape")
        for stray in _STRAY_BYTE.finditer(text):
            at = stray.start()
            words = _STRAY_WORD.finditer(text, max(at - _WORD_REACH, 0), at + _WORD_REACH)
            yield next(word[0] for word in words if word.end() > at)


def _guess_code_page(content: bytes) -> str:
    """Return the code page that makes the most plausible words. Windows-1252 has to be beaten."""
    sample = set(itertools.islice(_stray_words(content), _SAMPLED_WORDS))

    def score(code_page: str) -> tuple[int, bool, int]:
        words = [_with_letters(word, code_page) for word in sample]
        n_common = sum(bool(_COMMON_WORD.search(word)) for word in words)
        n_implausible = sum(bool(_IMPLAUSIBLE.search(word)) for word in words)
        n_letters = sum(len(_COMMON_LETTER.findall(word)) for word in words)
        return n_common - n_implausible, code_page == _CODE_PAGES[0], n_letters

    return max(_CODE_PAGES, key=score)
