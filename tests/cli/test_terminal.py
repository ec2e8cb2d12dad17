"""What a person at a terminal sees."""

import io
import json
import subprocess
import sys

import networkx as nx
import pytest

import routerctl
from routerctl.cli.main import app

HOSTILE = "a\x1b]0;owned\x07\x9b"


class Terminal(io.TextIOWrapper):
    def isatty(self):
        return True


def shown(monkeypatch, *args, on=Terminal):
    screen = on(io.BytesIO(), "utf-8", write_through=True)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", screen)
        app(list(map(str, args)), standalone_mode=False)
    return screen.buffer.getvalue().decode()


@pytest.mark.parametrize("kind", ["edges", "csv", "node-link"])
def test_convert_sends_no_codes_to_a_terminal_and_keeps_them_in_a_pipe(kind, tmp_path, monkeypatch):
    file = tmp_path / "graph.json"
    file.write_text(json.dumps(nx.node_link_data(nx.path_graph([HOSTILE, "b"]), edges="links")))
    lines = shown(monkeypatch, "convert", file, "--to", kind).split("\n")
    assert all(line.isprintable() for line in lines)
    piped = shown(monkeypatch, "convert", file, "--to", kind, on=io.TextIOWrapper)
    assert "\x9b" in piped
    assert len(piped.split("\n")) == len(lines)


def test_export_sends_no_protobuf_to_a_terminal(tmp_path, monkeypatch):
    routerctl.build(nx.path_graph([HOSTILE, "b"])).save(tmp_path / "plan")
    with pytest.raises(routerctl.InputError, match="this is a terminal"):
        shown(monkeypatch, "export", tmp_path / "plan", "b", "-o", "-")


@pytest.mark.parametrize("command", [[], ["verify"]])
def test_help_shows_no_value_after_a_flag(command, monkeypatch):
    text = shown(monkeypatch, *command, "--help", on=io.TextIOWrapper)
    assert "Show this message" in text
    assert "bool" not in text.lower()


_CTRL_C_AS_THE_LOOP_CLOSES = """
import asyncio, signal, sys, typer
from asyncio.selector_events import BaseSelectorEventLoop
from routerctl.cli.session import run

def close(loop, close=BaseSelectorEventLoop.close):
    close(loop)
    signal.raise_signal(signal.SIGINT)

async def work():
    signal.raise_signal(signal.SIGINT)
    await asyncio.sleep(60)

BaseSelectorEventLoop.close = close
try:
    run(work())
except typer.Exit as ending:
    sys.exit(ending.exit_code)
"""


_CTRL_C_WHILE_LOADING = """
import runpy, signal, sys

def interrupt(event, details):
    if event == "import" and details[0] == "typer":
        signal.raise_signal(signal.SIGINT)

sys.addaudithook(interrupt)
runpy.run_module("routerctl", run_name="__main__")
"""


@pytest.mark.parametrize(
    "script", [_CTRL_C_WHILE_LOADING, _CTRL_C_AS_THE_LOOP_CLOSES], ids=["loading", "closing"]
)
def test_ctrl_c_is_quiet(script):
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "")
