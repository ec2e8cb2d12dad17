"""Schemes that go wrong, as another package might have them."""

import os
import signal
import time
from dataclasses import replace
from pathlib import Path

from routerctl.schemes import Bound
from routerctl.schemes.catalogue import find_scheme
from routerd.core.planners import final_leg

_sound = find_scheme("roundtrip")


def legs(table, label, distance):
    if table.config.scheme == "lossy" and label.node == 0:
        return None
    return [final_leg(table, label)]


def _raise(job):
    print("chatter on standard output", flush=True)
    raise ZeroDivisionError("no landmarks")


def _wait(job):
    """With seed 1, say which process this is, and wait for the test to open the gate."""
    here = Path(__file__).parent
    if job.seed == 1:
        (here / f"{os.getpid()}.pid").touch()
        while not (here / "gate").exists():
            time.sleep(0.02)
    return _sound.build(job)


raising = replace(_sound, name="raising", build=_raise)
dying = replace(_sound, name="dying", build=lambda job: signal.raise_signal(signal.SIGKILL))
waiting = replace(_sound, name="waiting", build=_wait)
boasting = replace(_sound, name="boasting", bound=lambda k: Bound(one_way=1))
lossy = replace(_sound, name="lossy")
