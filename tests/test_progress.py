"""Long work shows progress to a person and to nobody else, and Ctrl-C stops it."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress

import nbformat
import pytest
from jupyter_client.manager import start_new_kernel
from nbclient import NotebookClient

from epilib import _progress, progress

posix = pytest.mark.skipif(os.name != "posix", reason="needs terminals and signals")

SETUP = """
import sys, time
from epilib import Model, Problem, _progress, progress
_progress._DELAY, _progress._TICK = 0, 0.01
model = Model(
    {"S": "-beta*S*I - u*S", "I": "beta*S*I - I/5"}, parameters={"beta": 0.5}, controls=["u"]
)
problem = Problem(
    model, initial={"S": 0.9, "I": 0.1}, horizon=10, bounds={"u": (0, 1)}, running_cost="I + u^2"
)
"""
LOOP = """
for _ in progress("ab", "Counting"):
    problem.solve()
    time.sleep(0.3)
"""
INTERRUPTED = """
import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
for line in sys.stdin:
    try:
        print("started", flush=True)
        while line == "sweep\\n":
            problem.solve(relaxation=1e-6, max_iterations=200_000)
        while line == "direct\\n":
            problem.solve("direct", steps=2_000)
        while line == "scan\\n":
            problem.scan("beta", [0.5] * 20)
    except BaseException as error:
        print(type(error).__name__, flush=True)
"""
PATIENCE = 120  # seconds, after which a process that hangs is ended


@contextmanager
def python(script, **streams):
    with subprocess.Popen([sys.executable, "-c", SETUP + script], text=True, **streams) as child:
        watchdog = threading.Timer(PATIENCE, child.kill)
        watchdog.start()
        try:
            yield child
        finally:
            watchdog.cancel()
            child.kill()


def test_a_pipe_gets_nothing_and_matplotlib_is_not_loaded():
    script = LOOP + "model.jacobian(); print('matplotlib' in sys.modules)"
    with python(script, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        assert child.communicate() == ("False\n", "")


@posix
def test_a_terminal_gets_one_line_that_is_then_erased():
    screen, terminal = os.openpty()
    shown = b""
    with python(LOOP + "problem.solve('direct', steps=500)", stderr=terminal):
        os.close(terminal)
        with open(screen, "rb", buffering=0) as reader, suppress(OSError):
            while chunk := reader.read(4096):
                shown += chunk
    loop, after = shown.decode().rsplit("Counting: 2 of 2", 1)
    assert "Counting: 1 of 2" in loop and "Solving" not in loop and "Solving" in after
    assert after.endswith("\r\x1b[K") and "\n" not in loop + after


def test_a_live_kernel_shows_progress_and_an_executed_notebook_does_not():
    manager, client = start_new_kernel(startup_timeout=PATIENCE)
    try:
        messages = []
        client.execute_interactive(
            SETUP + LOOP, allow_stdin=True, output_hook=messages.append, timeout=PATIENCE
        )
        shown = [m for m in messages if m["msg_type"] not in ("status", "execute_input")]
        texts = [m["content"]["data"]["text/plain"] for m in shown]
        assert [m["msg_type"] for m in shown].count("display_data") == 1
        assert any(text.startswith("Counting: 2 of 2") for text in texts) and texts[-1] == ""

        # nbval, like nbclient, sends its cells without offering a keyboard.
        notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(LOOP + "print(1)")])
        runner = NotebookClient(notebook, km=manager, timeout=PATIENCE)
        runner.execute()
        runner.kc.stop_channels()
        assert [output.get("text") for output in notebook.cells[0].outputs] == ["1\n"]
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def test_leaving_a_loop_early_ends_its_report(monkeypatch):
    monkeypatch.setattr(_progress, "_screen", lambda: lambda text: None)
    threads = threading.active_count()
    with pytest.raises(ZeroDivisionError):
        for item in progress(x for x in (1, 0, 2)):
            assert threading.active_count() == threads + 1
            assert 1 / item == 1
    assert threading.active_count() == threads and not _progress._showing.locked()


@pytest.mark.parametrize("afterwards", ["goes on", "fails", "returns"])
def test_a_swallowed_ctrl_c_still_stops_the_work(afterwards):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), _progress.interruptible():
            with suppress(KeyboardInterrupt):
                signal.raise_signal(signal.SIGINT)
            if afterwards == "fails":
                raise AttributeError
            waits = iter(range(100 * PATIENCE if afterwards == "goes on" else 1))
            for _ in waits:
                time.sleep(0.01)
        assert afterwards != "goes on" or next(waits, None) is not None
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)


def test_ctrl_c_lets_an_import_finish_first(tmp_path, monkeypatch):
    (tmp_path / "cut_short.py").write_text("import signal\nsignal.raise_signal(signal.SIGINT)\n")
    monkeypatch.syspath_prepend(tmp_path)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), _progress.interruptible():
            __import__("cut_short")
    finally:
        signal.signal(signal.SIGINT, previous)
    assert sys.modules.pop("cut_short", None) is not None


@posix
def test_ctrl_c_stops_long_work_at_any_moment():
    with python(INTERRUPTED, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        for work in ("sweep", "direct", "scan"):
            for moment in (0.01, 0.05, 0.2, 0.5):
                print(work, file=child.stdin, flush=True)
                assert child.stdout.readline() == "started\n"
                time.sleep(moment)
                child.send_signal(signal.SIGINT)
                assert child.stdout.readline() == "KeyboardInterrupt\n", (work, moment)
