"""The `asbc` command. Each subcommand is a module here with a click command named `command`.

Those modules import what does the work inside their functions, so that `--help` stays quick.
"""

import importlib
import io
import os
import sys
import warnings

import click

from asbc_stream import __version__
from asbc_stream.errors import AsbcError, AsbcWarning

COMMANDS = (
    "demo",
    "encode",
    "decode",
    "info",
    "compare",
    "measure",
    "concentrator",
    "sensor",
    "replay",
    "subscribe",
    "export",
    "trend",
    "report",
    "events",
    "burst",
    "tune",
    "status",
    "retire",
    "keys",
    "check",
)
INTERRUPTED = 130  # the shell's convention for SIGINT


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return importlib.import_module(f"{__name__}.{cmd_name}").command


@click.group(
    cls=_Commands,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Example: asbc demo",
)
@click.version_option(__version__, prog_name="asbc")
def asbc() -> None:
    """Stream power-grid waveforms and phasors within a guaranteed error and latency."""


def main() -> None:
    """Run a command. A mistake gets one line on standard error and a non-zero exit."""
    # No product here is large enough for BLAS's threads, which spin on cores that streams need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a legacy code page may lack a name's letters
            stream.reconfigure(errors="backslashreplace")
    warnings.simplefilter("default", AsbcWarning)
    warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
    try:
        # On Windows, click would take a pattern of streams or channels for one of files.
        sys.exit(asbc(prog_name="asbc", standalone_mode=False, windows_expand_args=False))
    except click.exceptions.NoArgsIsHelpError as problem:
        click.echo(problem.format_message())
    except click.ClickException as problem:
        _say(problem.format_message())
        sys.exit(problem.exit_code)
    except (click.Abort, KeyboardInterrupt):
        sys.exit(INTERRUPTED)
    except BrokenPipeError:
        # The reader has gone; without this, Python complains again while flushing at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except AsbcError as problem:
        _say(str(problem))
        sys.exit(1)
    except OSError as problem:
        _say(f"{problem.filename}: {problem.strerror}" if problem.filename else str(problem))
        sys.exit(1)


def _say(message: str) -> None:
    click.echo(f"asbc: {message}", err=True)
