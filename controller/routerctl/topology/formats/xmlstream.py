"""XML as a stream of small elements that know their line. Entities are never expanded."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from typing import NoReturn
from xml.parsers import expat

from routerctl.topology import limits
from routerctl.topology.columns import quoted
from routerctl.topology.source import Source


@dataclass(slots=True)
class Element:
    tag: str
    """Without its namespace."""
    attributes: dict[str, str]
    line: int
    parent: Element | None
    is_kept: bool
    children: list[Element] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()

    def find(self, *path: str) -> Element | None:
        """Return the first descendant with each tag in turn."""
        if not path:
            return self
        for child in self.children:
            if found := child.find(*path[child.tag == path[0] :]):
                return found
        return None

    def text_at(self, *path: str) -> str | None:
        found = self.find(*path)
        return found.text if found else None


def elements(source: Source, root: str, wanted: Collection[str]) -> Iterator[Element]:
    """Yield each element with a wanted tag once it is complete. Nothing else is kept."""
    return _Parser(source, root, wanted).run()


def required(source: Source, element: Element, name: str) -> str:
    if not element.attributes.get(name):
        raise source.error(f"<{element.tag}> has no {name}", element.line)
    return element.attributes[name]


class _Parser:
    def __init__(self, source: Source, root: str, wanted: Collection[str]) -> None:
        self._source = source
        self._root = root
        self._wanted = wanted
        self._open: list[Element] = []
        self._complete: list[Element] = []
        # XML allows nothing before its declaration, but pasted files have blank lines there.
        self._margin = len(source.head) - len(source.head.lstrip())
        self._lines_skipped = source.head.count("\n", 0, self._margin)
        self._expat = expat.ParserCreate()
        self._expat.buffer_text = True
        self._expat.StartElementHandler = self._start
        self._expat.EndElementHandler = self._end
        self._expat.CharacterDataHandler = self._text
        self._expat.EntityDeclHandler = self._expat.SkippedEntityHandler = self._entity

    def run(self) -> Iterator[Element]:
        fed = 0
        for chunk in self._source.document():
            chunk, self._margin = chunk[self._margin :], max(0, self._margin - len(chunk))
            self._feed(chunk, is_last=False)
            fed += len(chunk.encode())
            if fed - self._expat.CurrentByteIndex > 2 * limits.MAX_LINE_CHARS:
                self._fail(f"a tag is over the limit of {limits.MAX_LINE_CHARS:,} characters")
            yield from self._complete
            self._complete.clear()
        self._feed("", is_last=True)
        yield from self._complete

    def _feed(self, text: str, *, is_last: bool) -> None:
        try:
            self._expat.Parse(text, is_last)
        except expat.ExpatError as error:
            if is_last and self._open:
                cause = f"ends inside <{self._open[-1].tag}>; is it cut off?"
                raise self._source.error(cause, self._source.last_line) from None
            cause = f"is not valid XML: {expat.ErrorString(error.code)}"
            raise self._source.error(cause, error.lineno + self._lines_skipped) from None

    def _fail(self, cause: str) -> NoReturn:
        raise self._source.error(cause, self._expat.CurrentLineNumber + self._lines_skipped)

    def _entity(self, name: str, *_: object) -> None:
        self._fail(f"uses the XML entity {quoted(name)}, and entities are not expanded")

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2]
        parent = self._open[-1] if self._open else None
        if parent is None and tag != self._root:
            self._fail(f"expected <{self._root}>, but this XML is {quoted(tag)}")
        if len(self._open) >= limits.MAX_DEPTH:
            self._fail(f"is nested over the limit of {limits.MAX_DEPTH} levels")
        line = self._expat.CurrentLineNumber + self._lines_skipped
        element = Element(tag, attributes, line, parent, is_kept=tag in self._wanted)
        if parent and parent.is_kept and not element.is_kept:
            element.is_kept = True
            parent.children.append(element)
        self._open.append(element)

    def _end(self, name: str) -> None:
        element = self._open.pop()
        if element.tag in self._wanted:
            self._complete.append(element)

    def _text(self, text: str) -> None:
        if self._open and self._open[-1].is_kept:
            self._open[-1].pieces.append(text)
