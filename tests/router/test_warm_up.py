"""The warm-up before a lab's daemons are forked. A lab hides its failure, so it is run here."""

import os
import subprocess
import sys

SCRIPT = """
import os, threading, psutil
from routerd.flags import flag_parser
from routerd.emulation.warm_up import warm_up

warm_up(flag_parser().parse_args(["--state-dir=."]))
ours = [each for each in psutil.net_connections("inet") if each.pid == os.getpid()]
print(threading.active_count(), len(ours))
"""


def test_it_delivers_its_packet_and_leaves_no_thread_socket_or_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("r")  # Short, since it holds sockets.
    env = os.environ | {"TMPDIR": str(folder)}
    done = subprocess.run([sys.executable, "-c", SCRIPT], env=env, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("1 0\n", "")
    assert not list(folder.iterdir())
