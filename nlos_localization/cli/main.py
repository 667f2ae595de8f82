"""Dispatches to a subcommand's module, which has `add_arguments(parser)` and `run(arguments)`."""

from __future__ import annotations

import argparse
import sys
import sysconfig
from collections.abc import Sequence
from contextlib import nullcontext
from importlib import import_module
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from nlos_localization.cli.process import command_process
from nlos_localization.core.errors import InputError
from nlos_localization.io.atomic import STANDARD_OUTPUT, all_or_nothing

COMMANDS = {
    "run": "localize a recording or a bag, and write the track",
    "inspect": "say what a bag holds and what looks wrong; print parameters to start from",
    "evaluate": "measure a track against the truth",
    "compare": "run several filters on one input",
    "locate": "find a still tag from its ranges",
    "commission": "survey, calibrate, map and check a site from a drive, and write it as one folder",
    "survey": "find the anchors' positions",
    "calibrate": "fit range offsets, scale and noise models",
    "learn": "learn a site map: each anchor's range error by place",
    "coverage": "map the expected error of an anchor layout",
    "simulate": "write a simulated recording or bag",
    "reproduce": "run the papers' experiments",
    "demo": "drive a simulated robot behind walls, and show the result",
}


_LIBRARIES = {"rosbags": "rosbags", "lz4": "rosbags", "backports": "rosbags", "cvxpy": "cvxpy", "plotly": "plotly"}
_NO_ROOM_FOR_LIBRARY = "failed to map segment"  # as the dynamic linker says it
_OUT_OF_MEMORY = "out of memory, so nothing is written: cut the input into parts, or run without --smooth and --report"


class _LastCounts(argparse.Action):
    """Stores an option's value, and says so if that drops an earlier one."""

    _given: Any = None

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        if self._given not in (None, values):
            print(f"note: {flag} is given more than once, and only the last counts: {values}", file=sys.stderr)
        self._given = values
        setattr(namespace, self.dest, values)


class _Version(argparse.Action):
    """Prints the version, which is looked up only if it is asked for."""

    def __call__(self, parser: Any, namespace: Any, values: Any, flag: str | None = None) -> None:
        print(parser.prog, _version())
        parser.exit()


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    is_out_of_memory = False
    with command_process(stdout_is_output=any(word.rpartition("=")[2] == STANDARD_OUTPUT for word in words)):
        try:
            return _dispatch(words)
        except (InputError, OSError) as error:
            print(f"error: {error}", file=sys.stderr)
        except ModuleNotFoundError as error:
            if (library := _LIBRARIES.get((error.name or "").partition(".")[0])) is None:
                raise
            print(f"error: this needs {library}: run {_install_command(library)}", file=sys.stderr)
        except ImportError as error:
            if _NO_ROOM_FOR_LIBRARY not in str(error):
                raise
            is_out_of_memory = True
        except MemoryError:
            is_out_of_memory = True  # said below, where the error no longer holds on to the memory
        except KeyboardInterrupt:
            return 130
        if is_out_of_memory:
            print(f"error: {_OUT_OF_MEMORY}", file=sys.stderr)
    return 2


def _dispatch(words: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="nlos-localization", description="UWB localization under NLOS.")
    parser.add_argument("--version", action=_Version, nargs=0, help="show program's version number and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary[0].upper() + summary[1:] + ".")
        if words[:1] == [name]:  # only the chosen command pays for its imports
            command.register("action", None, _LastCounts)
            module = import_module(f"nlos_localization.cli.{name}")
            module.add_arguments(command)
    arguments = parser.parse_args(words)
    if getattr(arguments, "site", None):
        import_module("nlos_localization.cli.options").check_site(arguments)
    with nullcontext() if arguments.command == "demo" else all_or_nothing():  # its nodes read files that it writes
        status = module.run(arguments) or 0
        sys.stdout.flush()  # it may be an output too
    return status


def _install_command(library: str) -> str:
    """pip refuses to change the system's Python of Ubuntu 24.04, unless it is told to (PEP 668)."""
    if sys.prefix != sys.base_prefix or not Path(sysconfig.get_path("stdlib"), "EXTERNALLY-MANAGED").exists():
        return f"{sys.executable} -m pip install {library}"
    if library == "plotly":
        return "sudo apt install python3-plotly"
    numpy = f"numpy=={version('numpy')}"  # which ROS's own packages were built for
    return f"{sys.executable} -m pip install --user --break-system-packages {library} {numpy}"


def _version() -> str:
    try:
        return version("nlos_localization")
    except PackageNotFoundError:  # run from bare source: loading a filter says what to do
        return "(not installed)"
