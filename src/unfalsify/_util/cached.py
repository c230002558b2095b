"""Answers that an object keeps, without the lock that, in Python 3.11, all objects of a class would share."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import Any, Generic, TypeVar, cast

Value = TypeVar("Value")
Method = TypeVar("Method", bound=Callable[..., Any])


class cached_property(Generic[Value]):
    """A lock that another thread holds during a fork would never be released in the child."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, owner: type | None = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        return instance.__dict__.setdefault(self._compute.__name__, self._compute(instance))


def remembered(method: Method) -> Method:
    """Keep the answers of a method on its object. Threads that race for one all get the same."""
    name = f"_remembered_{method.__name__}"

    @wraps(method)
    def recall(self: Any, *arguments: Any) -> Any:
        answers = self.__dict__.setdefault(name, {})
        if arguments in answers:
            return answers[arguments]
        return answers.setdefault(arguments, method(self, *arguments))

    return cast(Method, recall)
