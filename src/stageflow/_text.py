"""Small text files as editors and spreadsheets save them."""

import codecs


def decoded(content: bytes) -> str:
    """UTF-16 or UTF-8, with line feeds for line ends. Raises `UnicodeDecodeError`."""
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = content.decode("utf-16" if is_wide else "utf-8-sig")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
