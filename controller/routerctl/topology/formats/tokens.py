"""A document as a stream of tokens, with one in view."""

from __future__ import annotations

import re

from routerctl.errors import InputError
from routerctl.topology import limits
from routerctl.topology.columns import quoted
from routerctl.topology.source import Source


class Tokens:
    """`pattern` skips blanks and then matches one named group, whose name is the token's `kind`.

    It must match anywhere, and have the group "end" for the end of the text.
    """

    def __init__(self, source: Source, pattern: re.Pattern[str]) -> None:
        self.document = "".join(source.document())
        self._source = source
        self._match = pattern.match
        self.kind = self.text = ""
        self.offset = self._next = 0
        self.take()

    def take(self) -> str:
        """Return the token in view, and move on."""
        taken = self.text
        match = self._match(self.document, self._next)
        assert match
        self.kind = kind = match.lastgroup or ""
        self.text = match[kind]
        self.offset, self._next = match.span(kind)
        return taken

    def accept(self, text: str) -> bool:
        if self.text == text:
            self.take()
            return True
        return False

    def expect(self, text: str) -> None:
        if not self.accept(text):
            raise self.unexpected(repr(text))

    def skip_to(self, offset: int) -> None:
        self._next = offset
        self.take()

    def line_at(self, offset: int) -> int:
        return self.document.count("\n", 0, offset) + 1

    def error(self, cause: str, offset: int | None = None) -> InputError:
        return self._source.error(cause, self.line_at(self.offset if offset is None else offset))

    def unexpected(self, expected: str) -> InputError:
        if self.kind == "end":
            cause = f"ends where {expected} should follow; is it cut off?"
            return self._source.error(cause, self._source.last_line)
        if self.text == '"':
            return self.error("a string is never closed; is the file cut off?")
        return self.error(f"expected {expected}, but found {quoted(self.text)}")

    def check_depth(self, depth: int) -> None:
        if depth > limits.MAX_DEPTH:
            raise self.error(f"is nested over the limit of {limits.MAX_DEPTH} levels")
