"""Callbacks without Qt."""

from collections.abc import Callable
from typing import Generic, TypeVar

T = TypeVar("T")


class Event(Generic[T]):
    def __init__(self) -> None:
        self._listeners: list[Callable[[T], object]] = []

    def connect(self, listener: Callable[[T], object]) -> None:
        self._listeners.append(listener)

    def emit(self, news: T) -> None:
        for listener in tuple(self._listeners):
            listener(news)

    def disconnect_all(self) -> None:
        self._listeners.clear()
