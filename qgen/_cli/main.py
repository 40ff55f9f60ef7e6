"""Arguments in, exit status out: 0 done, 1 no solution or a failed check, 2 bad input."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path

import qgen

from .terminal import escape_what_cannot_be_shown, ignoring_a_closed_pipe


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    escape_what_cannot_be_shown()
    status = 0
    try:
        with warnings.catch_warnings(), ignoring_a_closed_pipe():
            warnings.simplefilter("default", qgen.InputWarning)
            warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
            # Each command is a module, so that none pays for another's imports.
            status = import_module(f"qgen._cli.{options.command}").run(options)
            sys.stdout.flush()
        return int(status)
    except qgen.QgenError as error:
        _say(str(error))
        return 2 if isinstance(error, qgen.InputError) else 1
    except OSError as error:
        _say(f"cannot write {error.filename or 'the output'}: {error.strerror}")
        return 2
    except MemoryError:
        _say("out of memory. Use fewer steps, levels or obstacles")
        return 1
    except KeyboardInterrupt:
        _say("interrupted")
        return 130


def _say(message: str) -> None:
    print(f"qgen: {message}", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="qgen", description=qgen.__doc__, epilog=__doc__)
    parser.add_argument("--version", action="version", version=f"qgen {qgen.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose)

    solve = command("solve", "plan the smoothest path or pulse for a problem file")
    _add_file_and_outputs(solve)
    solve.add_argument(
        "--starts", metavar="N", help="local solves to choose from; 1 is the fastest"
    )
    solve.add_argument("--seconds", metavar="S", help="stop then, with the best so far")

    _add_file_and_outputs(command("mpc", "simulate the predictive controller in a closed loop"))

    example = command("example", "list the examples, or print one")
    example.add_argument("name", nargs="?", metavar="NAME", help="such as qubit-cap")

    generate = command("generate", "emit kernels; with no target, rewrite the shipped sources")
    generate.add_argument(
        "targets", nargs="*", metavar="N|FILE", help="dimensions or problem files to emit and build"
    )
    generate.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="DIR",
        help="a folder of your own, usable as QGEN_CACHE",
    )
    generate.add_argument(
        "--all",
        action="store_true",
        help="for a dimension, also the device, lifted and ODE kernels",
    )

    derive = command("derive", "show a potential's gradient, the ODE and the discrete equations")
    derive.add_argument(
        "source", nargs="?", metavar="FILE|KIND", help="a problem, or a kind such as point"
    )
    derive.add_argument("--space", default="bloch", help="bloch or projective, if there is no file")
    derive.add_argument(
        "--explicit",
        action="store_true",
        help="write them out in real numbers for the problem's n, with the residual's Jacobian",
    )
    derive.add_argument("--latex", action="store_true", help="print LaTeX")

    verify = command("verify", "check the paper's formulas against the derivations")
    verify.add_argument("--json", action="store_true", help="print the table as JSON")

    figures = command("figures", "redraw the paper's figures from real runs")
    figures.add_argument("folder", type=Path, metavar="DIR")
    figures.add_argument("--format", default="png", help="png (the default), pdf or svg")
    return parser


def _add_file_and_outputs(command: argparse.ArgumentParser) -> None:
    command.add_argument("file", type=Path, metavar="FILE", help="a problem in TOML")
    command.add_argument("-o", "--output", type=Path, metavar="RESULT.npz", help="save the result")
    command.add_argument("--plot", type=Path, metavar="IMAGE", help="draw it as PNG, PDF or SVG")
    command.add_argument("--animate", type=Path, metavar="FILM.gif", help="draw it in motion")
    command.add_argument("--csv", type=Path, metavar="PULSE.csv", help="export the pulse")
    command.add_argument(
        "--openpulse", type=Path, metavar="PULSE.qasm", help="export it as OpenPulse text"
    )
    command.add_argument(
        "--full-scale", metavar="A", help="the amplitude of an OpenPulse sample of modulus 1"
    )
    command.add_argument("--dt", metavar="T", help="resample the OpenPulse text to a port's clock")
    command.add_argument(
        "--granularity", type=int, metavar="N", help="pad it to a multiple of N samples"
    )
    command.add_argument(
        "--qubits", type=int, nargs="+", metavar="Q", help="the physical qubits that it names"
    )
    command.add_argument(
        "--conjugate", action="store_true", default=None, help="for a port with the other sign of Q"
    )
    command.add_argument("--json", action="store_true", help="print the summary as JSON")
