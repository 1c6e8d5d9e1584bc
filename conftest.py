"""Settings shared by the tests and the notebooks."""

import gc

pytest_plugins = ["curves.plugin"]  # in chapters/_ext

gc.set_threshold(50_000)  # at the default, collecting takes a sixteenth of the tests' time


def pytest_sessionfinish():
    gc.freeze()  # or pytest spends seconds, as it leaves, collecting SymPy's caches
