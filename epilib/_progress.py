"""Long work: its progress is shown to a person and to nobody else, and Ctrl-C stops it."""

from __future__ import annotations

import _thread
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from traceback import walk_stack
from types import FrameType
from typing import TypeVar

from . import _checks
from .errors import InputError

_Item = TypeVar("_Item")
_DELAY = 2.0  # seconds of work before anything is shown
_TICK = 0.5
_showing = threading.Lock()  # held by the outermost piece of work, which alone reports


def _screen() -> Callable[[str], None] | None:
    """A way to overwrite one line of text, if a person is watching."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if not hasattr(kernel := getattr(shell, "kernel", None), "get_parent"):
        if (stream := sys.stderr) is None or not stream.isatty():
            return None
        return lambda text: print(f"\r\x1b[K{text}", end="", file=stream, flush=True)
    # Front ends offer a keyboard; programs that execute notebooks do not.
    if not kernel.get_parent().get("content", {}).get("allow_stdin"):  # type: ignore[union-attr]
        return None
    from IPython.display import DisplayHandle

    handle, shown = DisplayHandle(), threading.Event()

    def write(text: str) -> None:
        (handle.update if shown.is_set() else handle.display)({"text/plain": text}, raw=True)
        shown.set()

    return write


@contextmanager
def working(describe: Callable[[], str]) -> Iterator[None]:
    """Show ``describe()`` and the time taken while the block runs long, then erase it."""
    write = _screen()
    if write is None or not _showing.acquire(blocking=False):
        yield
        return
    done, start = threading.Event(), time.monotonic()

    def report() -> None:
        if done.wait(_DELAY):
            return
        while not done.is_set():
            write(f"{describe()} ({time.monotonic() - start:.0f} s)")
            done.wait(_TICK)
        write("")

    thread = threading.Thread(target=report, daemon=True)
    try:
        thread.start()
        yield
    finally:
        done.set()
        _showing.release()
        thread.join()


@contextmanager
def interruptible() -> Iterator[None]:
    """Repeat a Ctrl-C until the block ends: CasADi may swallow it, or raise another error."""
    ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not ours or threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed = done = False
    imports = _imports(sys._getframe())

    def repeat() -> None:
        time.sleep(_TICK)
        if not done:
            _thread.interrupt_main()

    def handle(_: int, frame: FrameType | None) -> None:
        nonlocal pressed
        pressed = True
        if not done:
            _thread.start_new_thread(repeat, ())  # threading's locks are not safe in a handler
            if _imports(frame) <= imports:  # a compiled module that is cut short stays broken
                raise KeyboardInterrupt

    try:
        signal.signal(signal.SIGINT, handle)
        yield
    finally:
        done = True
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if pressed and not isinstance(sys.exception(), KeyboardInterrupt):
            raise KeyboardInterrupt from None


def _imports(frame: FrameType | None) -> int:
    """How many calls of the import system are under way."""
    return sum("importlib._bootstrap" in f.f_code.co_filename for f, _ in walk_stack(frame))


def progress(items: Iterable[_Item], label: str = "Working") -> Iterator[_Item]:
    """Yield the items. If the loop runs long, a person sees how far it has come."""
    try:
        iterator = iter(items)
    except TypeError:
        raise InputError(
            f"progress needs a list to go through, not {_checks.shown(items)}."
        ) from None
    listed, position = list(iterator), 0
    with working(lambda: f"{label}: {position} of {len(listed)}"):
        for item in listed:
            position += 1
            yield item
