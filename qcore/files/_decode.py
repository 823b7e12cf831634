"""The one place where a file's bytes become text."""

import codecs
import os
from pathlib import Path

_MARKS = {  # UTF-32 first, since one of its marks starts like UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Office document",
    b"\x1f\x8b": "compressed",
    b"{\\rtf": "rich text",
}
_PRINTABLE = bytes([*b"\t\n", *range(0x20, 0x7F), *range(0xA0, 0x100)])


def as_path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, not {path!r}")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (pathlib's fails on an unknown user)


def read(path: Path, megabytes: int, code_page: str | None = None) -> str:
    """The file's text, with plain line ends and spaces. `code_page` serves if it is not Unicode."""
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path.absolute()}. Check its name and folder.")
    if not path.is_file():
        raise ValueError(f"{path} is not a plain file. Give the name of one.")
    if (size := path.stat().st_size) > megabytes * 10**6:
        raise ValueError(f"{path} has {size / 1e6:.1f} MB, and the limit is {megabytes} MB.")
    content = path.read_bytes()
    for start, what in _NOT_TEXT.items():
        if content.startswith(start):
            raise ValueError(f"{path} is {what}. Save it as plain text, in UTF-8.")
    encoding = _encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if not code_page or encoding != "utf-8":
            line = content[: error.start].decode(encoding).count("\n") + 1
            raise ValueError(
                f"{path}, line {line}: the byte {content[error.start]:#x} is not "
                f"{encoding.upper()}, and code pages differ on its meaning. Save the file in UTF-8."
            ) from None
        text = content.decode(code_page, errors="replace")
    del content  # a log may be large
    text = text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    for odd, plain in {"\ufeff": "", "\u200b": "", "\u00a0": " ", "\u202f": " "}.items():
        text = text.replace(odd, plain)
    controls = text.encode("latin-1", "ignore").translate(None, _PRINTABLE).decode("latin-1")
    for odd in controls[:1] + "\ufffe\uffff":
        if (place := text.find(odd)) >= 0:
            line = text.count("\n", 0, place) + 1
            raise ValueError(f"{path}, line {line}: {odd!r} is not text. Save the file in UTF-8.")
    return text


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero half of each ASCII character.
    even, odd = content[:1000:2].count(0), content[1:1000:2].count(0)
    if max(even, odd) > len(content[:1000]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
