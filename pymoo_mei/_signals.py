"""Intercepting SIGINT and SIGTERM, to put off or prepare for the exception that their handlers raise."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

INTERRUPTS = (signal.SIGINT, signal.SIGTERM)

Reaction = Callable[[Callable[[], Any]], None]
_reactions: list[Reaction] = []  # of the blocks that the main thread is in, outermost first


@contextmanager
def intercepted(react: Reaction) -> Iterator[None]:
    """Within the block, an interrupt calls `react`, and passes it a function that runs the usual handler.

    Only handlers written in Python can raise, and only in the main thread, so others are left alone.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    depth, handlers = len(_reactions), {}
    if not depth:  # setting handlers is slow, so inner blocks share the outermost's
        handlers = {number: found for number in INTERRUPTS if callable(found := signal.getsignal(number))}

    def handle(number: int, frame: Any) -> None:
        handler = partial(handlers[signal.Signals(number)], number, frame)
        for reaction in _reactions:
            handler = partial(reaction, handler)
        handler()

    try:
        _reactions.append(react)
        for number in handlers:
            signal.signal(number, handle)
        yield
    finally:
        del _reactions[depth:]
        for number, handler in handlers.items():
            if signal.getsignal(number) is handle:  # or someone has set their own since
                signal.signal(number, handler)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Put off an interrupt until the block ends. A second one acts at once, in case the block hangs."""
    held: list[Callable[[], Any]] = []

    def hold(handler: Callable[[], Any]) -> None:
        if held:
            held.pop()()
        else:
            held.append(handler)

    try:
        with intercepted(hold):
            yield
    finally:
        if held:
            held.pop()()
