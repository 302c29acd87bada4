"""Decode a table's bytes."""

import codecs

from ..messages import Refusal, option

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def decode(content: bytes, encoding: str | None) -> str:
    """The text, without a byte-order mark and with "\\n" ending its lines."""
    encoding = encoding or _evident_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise Refusal(
            f"{encoding!r} is not a text encoding; give one such as {option('encoding', 'cp1252')}"
        ) from None
    except UnicodeDecodeError as error:
        if encoding:
            line = content.count(b"\n", 0, error.start) + 1
            raise Refusal(
                f"line {line}: the text is not valid {encoding}; give its {option('encoding')}"
            ) from None
        # Code pages agree on digits and signs, so a wrong guess can only garble a name.
        text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise Refusal(
            "the file is binary, not a table; save it as CSV, .npy or PNG, "
            f"or if it is text give its {option('encoding')}"
        )
    # Some DOS-era tools end a file with Ctrl-Z.
    text = text.lstrip("\ufeff").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows as a zero byte beside each ASCII character.
    even, odd = content[0:4096:2], content[1:4096:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None
