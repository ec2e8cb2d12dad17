"""Small text files of one item a line, such as landmarks and pairs."""

from __future__ import annotations

import codecs
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from routerctl.errors import InputError

_TWO_WORDS = re.compile(r'\s*(?:"([^"]+)"|(\S+))\s+(?:"([^"]+)"|(\S+))\s*')


def shown(path: Path) -> str:
    return "standard input" if str(path) == "-" else str(path)


def two_fields(line: str) -> list[str]:
    """Split at a tab, or else at spaces outside quotes. Returns [] unless that gives two."""
    if len(fields := line.strip().split("\t")) == 2:
        return [field.strip() for field in fields]
    words = _TWO_WORDS.fullmatch(line)
    return list(filter(None, words.groups())) if words else []


def numbered_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Yield each line that is neither blank nor a comment. The path "-" is standard input.

    A comment is "#" alone or followed by a space, since a name may begin with one.
    """
    data = sys.stdin.buffer.read() if str(path) == "-" else path.read_bytes()
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if is_utf16 else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError("this is not UTF-8 text", file=shown(path), line=line) from None
    for number, line in enumerate(text.replace("\r\n", "\n").replace("\r", "\n").split("\n"), 1):
        if line.strip() and not f"{line.strip()} ".startswith("# "):
            yield number, line
