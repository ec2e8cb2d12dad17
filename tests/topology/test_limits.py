"""Input that is too large, too deep or not text is refused early."""

import bz2
import gzip
import io
import itertools
import lzma

import pytest

from routerctl.errors import InputError
from routerctl.topology import formats, limits
from routerctl.topology.source import Source
from tests.topology.support import assert_refused, links_in, sample

DEEP = 50_000
MANY = " ".join(f"n{i}" for i in range(2000))


class Endless:
    def __init__(self, start, unit):
        self._chunks = itertools.chain([start.ljust(16)], itertools.repeat(unit * 10_000))
        self.size = 0

    def read(self, size):
        chunk = next(self._chunks)
        self.size += len(chunk)
        return chunk


@pytest.mark.parametrize(
    ("start", "unit", "cause"),
    [
        (b"a b\n", b"x", "line 2: is over the limit"),
        (b"a b\n", b"\0", "binary"),
        (b"a b\n", b"# a note\n", "over the limit of 4,000,000 bytes"),
        (b'{"links": [', b"1,", "over this format's limit"),
        (b'<graphml a="', b"x", "a tag is over the limit"),
        (b"<graphml>", b"<a>", "nested"),
    ],
)
def test_an_endless_stream_is_not_read_to_its_end(start, unit, cause, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 4_000_000)
    monkeypatch.setattr(limits, "MAX_DOCUMENT_CHARS", 3_000_000)
    stream = Endless(start, unit)

    def read():
        source = Source(stream, "endless")
        formats.read(source, formats.detect(source))

    with pytest.raises(InputError, match=cause):
        read()
    assert stream.size < 4_100_000


def test_a_file_that_expands_too_far():
    assert_refused(gzip.compress((b" " * 999 + b"\n") * 5000), "expands over", None, "caida")


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_damaged_compression(module):
    packed = module.compress(sample("edges").encode())
    with pytest.raises(InputError, match="cut off"):
        Source(io.BytesIO(packed[:-6]), "input")
    with pytest.raises(InputError, match="cannot be read"):
        Source(io.BytesIO(packed[:20] + b"\xff" * 8 + packed[28:]), "input")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("graph [" + " a [" * DEEP, "nested"),
        ("graph " + "{" * DEEP, "nested"),
        ('{"links": ' + "[" * DEEP, "nested"),
        ("topology:\n  " + "[" * DEEP, "nest"),
        ("topology: &a\n  <<: *a\n", "nested"),
        (f"graph {{ {{{MANY}}} -- {{{MANY}}} }}", "imply over the limit"),
        (f"graph {{ a -- b [{MANY}] }}", "1,000 attributes"),
        ("p sp 4000000000 1\na 1 2 1\n", "without a link"),
        ('<!DOCTYPE g [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><graphml>&b;</graphml>', "entit"),
        ('<!DOCTYPE g [<!ENTITY a SYSTEM "other.xml">]><graphml>&a;</graphml>', "entit"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        ("<!DOCTYPE html><html>", "web page"),
        ("version https://git-lfs.github.com/spec/v1\n", "LFS"),
        ("é b\n".encode() + "é c\n".encode("cp1252"), "line 2: is not valid utf-8"),
    ],
    ids=lambda value: ascii(value[:20]),
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        links_in(text)


def test_yaml_aliases_are_not_copied():
    levels = "".join(f"l{i + 1}: &l{i + 1} {{<<: [*l{i}, *l{i}]}}\n" for i in range(60))
    text = f"l0: &l0 {{a: , b: }}\n{levels}topology:\n  nodes: *l60\n  links: [endpoints: [a, b]]"
    assert links_in(text) == [("a", "b", 1)]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_an_accent_far_into_a_file(encoding):
    text = "aa b\r\n" * 20_000 + "".join(f"b {'é' * 99}{i}\r\n" for i in range(500))
    assert links_in(text.encode(encoding))[1:] == [("b", f"{'é' * 99}{i}", 1) for i in range(500)]
