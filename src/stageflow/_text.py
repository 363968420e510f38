"""Small text files as editors and spreadsheets save them."""

import codecs


def decoded(content: bytes, otherwise: str = "utf-8") -> str:
    """UTF-16, UTF-8 or else `otherwise`, with line feeds for line ends. Raises `UnicodeDecodeError`."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = content.decode("utf-16")
    else:
        try:
            text = content.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = content.decode(otherwise)
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
