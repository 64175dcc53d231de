"""The command line: `main` runs a command and turns its faults into exit codes."""

import errno
import gc
import os
import signal
import sys
from collections.abc import Sequence

from cyclopts import CycloptsError

from flows.cli.commands import app
from skewbl.errors import SkewblError


def execute(arguments: Sequence[str]) -> int:
    """Run a command, and give its exit code."""
    try:
        command, bound, _ = app.parse_args(arguments, exit_on_error=False, print_error=True)
    except CycloptsError:
        return 2
    from flows.cli.terminal import log_to_stderr, printable

    log_to_stderr()
    try:
        command(*bound.args, **bound.kwargs)
        sys.stdout.flush()
    except SkewblError as error:
        print(f"Error: {printable(error)}", file=sys.stderr)
        try:
            sys.stdout.flush()
        except OSError:  # a full disk, of which the error has told
            _discard_output()
        return error.exit_code
    except KeyboardInterrupt:
        print("Interrupted. Finished runs and months are kept.", file=sys.stderr)
        return 1
    except OSError as error:
        # The reader has left, as in `skewbl show grid | head`. Windows calls that invalid.
        on_windows = os.name == "nt" and error.errno == errno.EINVAL and not error.filename
        if not (isinstance(error, BrokenPipeError) or on_windows):
            raise
        _discard_output()
    return 0


def _discard_output() -> None:
    """Or Python would fail to write it once more on the way out."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    # Prefect and Great Expectations load many objects, which Python would walk again and again.
    gc.set_threshold(50_000, 10, 10)
    # A console that cannot show λ or χ² gets a stand-in, not a crash. A file or a pipe gets UTF-8:
    # in the code page that Windows would choose, a ticker could turn into question marks.
    encoding = None if sys.stdout.isatty() else "utf-8"
    sys.stdout.reconfigure(encoding=encoding, errors="replace")  # type: ignore[union-attr]
    code = execute(sys.argv[1:])
    gc.freeze()  # or it walks them once more on the way out, for over a second
    sys.exit(code)
