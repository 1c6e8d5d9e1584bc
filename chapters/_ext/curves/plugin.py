"""A pytest plugin by which nbval compares each figure's curves with the stored ones."""

import gc
from collections.abc import Generator

import pytest

from curves import MIME, START
from curves.compare import SLIDER, differences

RECORDING = pytest.StashKey[object]()


def pytest_collectstart(collector: pytest.Collector) -> None:
    """Keep the curves from nbval's own comparison, which is exact."""
    if hasattr(collector, "skip_compare"):
        collector.skip_compare += (MIME, SLIDER)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item: pytest.Item) -> Generator[None]:
    kernel = getattr(item.parent, "kernel", None)
    if kernel is None:  # not a notebook's cell
        return (yield)
    if item.parent.stash.get(RECORDING, None) is not kernel:
        collecting = f"__import__('gc').set_threshold{gc.get_threshold()}"  # as rarely as here
        kernel.kc.execute(f"{collecting}; {START}", silent=True)
        item.parent.stash[RECORDING] = kernel
    yield
    if found := list(differences(item.cell.outputs, item.test_outputs)):
        advice = "If that is meant, store the new figure with `make refresh`."
        item.raise_cell_error("\n".join(["A figure differs from the stored one.", *found, advice]))
