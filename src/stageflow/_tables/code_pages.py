"""Bytes that are not UTF-8. Digits are the same in every code page, so a guess can touch only words."""

import re

_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_WORD = re.compile(rb"[@-~\x80-\xff ]{1,80}")  # the second byte of a character may be any of these
# What Western text never has: a byte that Windows-1252 lacks, a word of accented letters alone, or a sign
# between two letters.
_NOT_WESTERN = re.compile(
    "[\ufffd\u0192]|(?<![A-Za-z])[\xc0-\xff]{3}|[\x80-\U0010ffff]{4}"
    "|[A-Za-z][\u201a\u201e\u2020\u2021\u02c6\u2030\xa1-\xa6\xb9\xbc-\xbf][a-z]|[a-z]{2}\xb3[a-z]"
)
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp850", "cp866"),
    *("koi8_r", "mac_roman", "cp932", "gb18030", "cp949", "big5"),
)


class Decoder:
    """Decodes the pieces of one file. The first that is not UTF-8 settles its code page."""

    def __init__(self) -> None:
        self.code_page: str | None = None

    def decode(self, data: bytes) -> str:
        try:
            return data.decode()
        except UnicodeDecodeError as problem:
            self.code_page = self.code_page or _code_page(data[max(problem.start - 80, 0) :][: 1 << 18])
        return _western(data) if self.code_page == "cp1252" else data.decode(self.code_page, "replace")


def _western(data: bytes) -> str:
    """Windows-1252, with any UTF-8 that was pasted into it."""
    text = data.decode(errors="surrogateescape")
    return _STRAY_BYTES.sub(
        lambda run: run[0].encode(errors="surrogateescape").decode("cp1252", "replace"), text
    )


def _code_page(sample: bytes) -> str:
    """A few accents are too little to go on, so the detector is asked only where Windows-1252 is absurd."""
    words = b"\n".join(dict.fromkeys(word for word in _WORD.findall(sample) if not word.isascii()))[:8000]
    if not _NOT_WESTERN.search(_western(words).replace("\xa0", " ")):
        return "cp1252"
    import charset_normalizer

    matches = charset_normalizer.from_bytes(words, cp_isolation=list(_CODE_PAGES))
    # On a word or two it often finds nothing wrong with several, and then the commoner is the likelier.
    ranks = {
        name: (round(it.chaos, 1), -round(it.coherence, 1))
        for it in matches
        for name in it.could_be_from_charset
    }
    return min((name for name in _CODE_PAGES if name in ranks), key=ranks.__getitem__, default="cp1252")
