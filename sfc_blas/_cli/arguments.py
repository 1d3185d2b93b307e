"""Argument parsing that the commands share."""

import argparse
from collections.abc import Callable, Collection
from pathlib import Path
from typing import NoReturn, TypeVar

T = TypeVar("T")


class UsageError(Exception):
    """A mistake on the command line: reported in one line, with status 2."""


class Parser(argparse.ArgumentParser):
    """A parser that does not bury its error under the usage text."""

    def error(self, message: str) -> NoReturn:
        raise UsageError(message)


def explained(parse: Callable[[str], T]) -> Callable[[str], T]:
    """Wrap `parse` so that argparse shows its message, not just "invalid value"."""

    def convert(text: str) -> T:
        try:
            return parse(text)
        except (TypeError, ValueError) as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def comma_separated(parse: Callable[[str], T]) -> Callable[[str], list[T]]:
    return explained(lambda text: [parse(word.strip()) for word in text.split(",")])


def one_of(names: Collection[str]) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text.lower() not in names:
            raise ValueError(f"{text!r} is not one of {', '.join(names)}")
        return text.lower()

    return parse


def positive_integer(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 1")
    return int(text)


def require_writable(path: Path) -> None:
    """Refuse an output file now rather than after the work, leaving it as it is."""
    try:
        existed = path.exists()
        path.open("a").close()
        if not existed:
            path.resolve().unlink()
    except OSError as error:
        raise UsageError(f"cannot write {path}: {error.strerror}") from None
