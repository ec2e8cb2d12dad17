"""Compiles the router's hot modules with mypyc: at install, or as `python hatch_build.py`.

Where that fails, or ROUTERD_PURE is set, the install goes on and the router runs its source.
"""

from __future__ import annotations

import os
import runpy
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

ROOT = Path(__file__).resolve().parent
# Not imported, since the package needs libraries that a build does not have.
form = SimpleNamespace(**runpy.run_path(str(ROOT / "routerd" / "_form.py")))
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]

_SETUP = """
from pathlib import Path

from mypyc.build import include_dir, mypycify
from setuptools import setup

modules = mypycify({arguments}, opt_level="1", debug_level="0", group_name={group!r})
# mypyc's issue 1214: an await passes an exception on in a form that Python 3.12 deprecates. Where
# warnings are errors, the warning would take the place of each CancelledError.
runtime = Path(include_dir(), "misc_ops.c").read_bytes()
Path("misc_ops.c").write_bytes(runtime.replace(b"_m, type, value, traceback,", b"_m, value,"))
for module in modules:
    module.include_dirs.insert(0, ".")
setup(packages=[], ext_modules=modules, script_args=["--quiet", "build_ext", "--build-lib=lib"])
"""
# Without the libraries' types, the result does not depend on what else is installed.
_MYPY_FLAGS = ["--no-site-packages", "--ignore-missing-imports", "--follow-imports=silent"]


def can_compile() -> bool:
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    header = Path(sysconfig.get_path("include"), "Python.h")
    try:
        subprocess.run([*compiler, "-E", header], capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return False
    return sys.implementation.name == "cpython"


def compile_hot_modules() -> None:
    """Raises CalledProcessError."""
    stamp, stamp_file = form.stamp(), form.COMPILED / "stamp"
    if stamp_file.exists() and stamp_file.read_text() == stamp:
        return
    paths = {name: name.replace(".", "/") for name in form.HOT_MODULES}
    arguments = [*_MYPY_FLAGS, *(f"{path}.py" for path in paths.values())]
    with TemporaryDirectory() as folder:
        unwanted = shutil.ignore_patterns("__pycache__")
        shutil.copytree(form.PACKAGE, Path(folder, "routerd"), ignore=unwanted)
        setup = _SETUP.format(arguments=arguments, group=form.GROUP)
        subprocess.run([sys.executable, "-c", setup], cwd=folder, check=True)
        shutil.rmtree(form.COMPILED, ignore_errors=True)
        shutil.copytree(Path(folder, "lib", form.COMPILED.name), form.COMPILED)
        for name, path in paths.items():
            suffix = EXTENSION_SUFFIXES[0]
            shutil.copy(Path(folder, "lib", path + suffix), form.COMPILED / (name + suffix))
    stamp_file.write_text(stamp)


class CompileHook(BuildHookInterface):
    def dependencies(self) -> list[str]:
        is_wanted = not form.is_pure_wanted() and can_compile()
        return PROJECT["optional-dependencies"]["compile"] if is_wanted else []

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if not self.dependencies():
            return
        try:
            compile_hot_modules()
        except subprocess.CalledProcessError:
            self.app.display_warning("The router could not be compiled, and will run its source.")
            return
        if version != "editable":
            build_data["force_include"][str(form.COMPILED)] = form.COMPILED.name
            build_data.update(pure_python=False, infer_tag=True)


if __name__ == "__main__":
    if can_compile():
        compile_hot_modules()
    else:
        print("There is no C compiler, or no Python.h: the router will run its source.")
