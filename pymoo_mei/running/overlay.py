"""Seeing the user's problem with another runner and no callback, without altering or copying it."""

import copyreg
from collections.abc import Callable
from functools import partial
from types import new_class
from typing import Any

from pymoo.core.meta import Meta


def overlay(original: Any, pickled_without: tuple[str, ...] = (), **attributes: Any) -> Any:
    """An object that shares all of `original`'s state, for reading and writing, except `attributes`.

    It pickles as a plain copy of `original` that has those attributes, but for `pickled_without`.
    """

    def reduce(self: Any, protocol: int) -> Any:
        stored = {name: value for name, value in attributes.items() if name not in pickled_without}
        return _reduced(original, protocol, stored)

    members: dict[str, Any] = {name: _fixed(value) for name, value in attributes.items()}
    members |= {
        "__reduce_ex__": reduce,
        "__del__": lambda self: None,
        "__module__": type(original).__module__,
    }
    cls = type(original)
    view: Any = object.__new__(new_class(cls.__name__, (cls,), exec_body=lambda body: body.update(members)))
    view.__dict__ = original.__dict__
    return view


def with_runner(problem: Any, runner_for: Callable[[Any], Any]) -> Any:
    """`problem` without its callback, and with it and all that it wraps running on `runner_for(each)`."""
    if not (problem.elementwise or problem.callback or isinstance(problem, Meta)):
        return problem
    attributes = {"callback": None, "elementwise_runner": runner_for(problem)}
    if isinstance(problem, Meta):
        attributes["__object__"] = with_runner(problem.__object__, runner_for)
    # The user's own code is called on the problem itself.
    bound = {"elementwise_func": partial(_bound, problem), "_evaluate": problem._evaluate}
    return overlay(problem, tuple(bound), **bound, **attributes)


def innermost(problem: Any) -> Any:
    """The problem inside any of pymoo's wrappers. They copy it, but only it keeps its runner's pool."""
    return innermost(problem.__object__) if isinstance(problem, Meta) else problem


def _bound(problem: Any, view: Any, args: Any, kwargs: Any) -> Any:
    return problem.elementwise_func(problem, args, kwargs)


def _fixed(value: Any) -> property:
    return property(lambda self: value, lambda self, _: None)


def _reduced(original: Any, protocol: int, attributes: dict[str, Any]) -> Any:
    make, arguments, *rest = original.__reduce_ex__(max(protocol, 2))
    if rest and isinstance(rest[0], dict):
        rest[0] = {**rest[0], **attributes}
    if isinstance(original, Meta):  # its class was made on the spot, so pickle cannot look it up
        rest[0]["__super__"] = rest[0]["__object__"]
        made = {cls for cls in type(original).mro() if cls.__name__ == getattr(cls.__base__, "__name__", 0)}
        kept = tuple(cls for cls in type(original).mro() if not (cls in made and issubclass(cls, Meta)))
        return _wrapper, (kept,), *rest
    if make is copyreg.__newobj__:  # type: ignore[attr-defined]
        make = _new  # pickle insists that __newobj__ makes the view's own class
    return make, arguments, *rest


def _new(cls: Any, *arguments: Any) -> Any:
    return cls.__new__(cls, *arguments)


def _wrapper(bases: tuple[type, ...]) -> Any:
    return object.__new__(type(bases[0].__name__, bases, {}))
