"""Text files, in the encodings and with the line ends that editors and spreadsheets save."""

import codecs
import re


def decode(data: bytes) -> str:
    """With plain line ends, and U+FFFD for what is not valid."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:  # the text starts with an ASCII character, so this is UTF-16 unmarked
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    return re.sub(r"\r+\n|\r", "\n", data.decode(encoding, errors="replace"))
