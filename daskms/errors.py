"""The errors that daskms raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches


class DaskmsError(Exception):
    """A failure that its message explains; the command exits with status 1."""


class InputError(DaskmsError, ValueError):
    """A file or a setting that cannot be used; the command exits with status 2."""


def unknown(kind: str, name: str, known: Iterable[str], remedy: str = "") -> InputError:
    """The error for a name that is not among `known`, with the nearest one that is."""
    spellings = {option.lower(): option for option in known}
    nearest = get_close_matches(name.lower(), spellings, n=1)
    if nearest:
        remedy = f"did you mean {spellings[nearest[0]]}?"
    elif not remedy:
        remedy = "choose from " + ", ".join(spellings.values())
    return InputError(f'unknown {kind} "{name}"; {remedy}')
