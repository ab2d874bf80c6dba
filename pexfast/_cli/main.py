"""Run a subcommand, and turn whatever goes wrong into one line and an exit status."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from .._model.errors import ReadingNote
from .._model.text import first_period
from .arguments import parse_arguments
from .terminal import interruptible_compilation, say

BAD_INPUT = 2
INTERRUPTED = 130
BROKEN_PIPE = 141


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parse_arguments(argv)
    atexit.register(gc.freeze)  # else Python walks all of Numba's objects on its way out
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    counting = first_period.set(1)
    try:
        with warnings.catch_warnings(), interruptible_compilation():
            warnings.simplefilter("always", ReadingNote)
            warnings.showwarning = lambda message, *_, **__: say(f"note: {message}")
            status = import_module(f"{__package__}.{arguments.command}").run(arguments)
            sys.stdout.flush()
            return status
    except KeyboardInterrupt:
        say("interrupted")
        return INTERRUPTED
    except BrokenPipeError:  # as after `| head`; Python would complain again on its way out
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except (ValueError, OSError, ImportError, MemoryError) as error:
        say(f"error: {str(error) or 'out of memory'}")
        return BAD_INPUT
    finally:
        first_period.reset(counting)
