"""Telling the user when a wait is for the compiler."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event  # documented, as Numba's "Event API"
from numba.extending import is_jitted

NOTICE = "Compiling. This can take a minute or two, and only the first time for each kind of model."


class _Announcer(event.Listener):
    """Numba reports each function that it is about to compile, and none that it finds cached."""

    def __init__(self, say: Callable[[str], None]) -> None:
        self.say, self.said = say, False

    def on_start(self, started: Any) -> None:
        function = started.data["dispatcher"]
        if not is_jitted(function):  # a block in object mode, which PyTensor uses to find BLAS
            return
        # What else is compiled, such as a NumPy function's implementation, takes no time to notice.
        kernel = str(function.py_func.__module__).startswith("mbt_bayes.")
        graph = function.stats.cache_path is not None
        if (kernel or graph) and not self.said:
            self.said = True
            self.say(NOTICE)

    def on_end(self, ended: Any) -> None:
        pass


@contextmanager
def announcing_compilation(say: Callable[[str], None]) -> Iterator[None]:
    """Say so, once, if a kernel or a model's graph has to be compiled within the block."""
    with event.install_listener("numba:compile", _Announcer(say)):
        yield
