"""`--set KEY=VALUE`: settings changed for one what-if, with the file left as it is."""

import copy
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from skewbl.errors import InputError, listing
from skewbl.settings.document import Place, read_value

_EXAMPLE = "as in market.tau=0.05 or 'views[1].return=5%/year'"
_VIEW = re.compile(r"views\[(\d+)\](?:\.(.+))?")


@dataclass(frozen=True)
class Overridden:
    """The settings as read from their file, with the overrides applied.

    `kept_views` has the index that each view had before any was dropped.
    """

    given: dict[str, Any]
    kept_views: Sequence[int] = ()

    def as_numbered(self, place: Place) -> Place:
        """A place in `given`, with its view numbered as the file and the overrides number it."""
        if len(place) > 1 and place[0] == "views" and isinstance(place[1], int):
            return ("views", self.kept_views[place[1]], *place[2:])
        return place


def named(overrides: Sequence[str]) -> str:
    """Overrides as they were typed, as the subject of a sentence."""
    noun = "override" if len(overrides) == 1 else "overrides"
    return f"{noun} {listing(f'{text!r:.200}' for text in overrides)}"


def with_overrides(given: dict[str, Any], overrides: Sequence[str], option: str) -> Overridden:
    """Set each key. `option` is where the user typed them, for the message of a refusal.

    An empty value unsets a key, or drops a view. Views keep their numbers until all are applied.
    """
    given = copy.deepcopy(given)
    for override in overrides:
        try:
            _apply(given, override)
        except InputError as error:
            heading = f"The {named([override])} has a mistake:"
            raise InputError(f"{heading}\n  {option}, {error}") from None
    views = given.get("views")
    if not isinstance(views, list):
        return Overridden(given)
    kept = [index for index, view in enumerate(views) if view is not None or not overrides]
    return Overridden(given | {"views": [views[index] for index in kept]}, kept)


def _apply(given: dict[str, Any], override: str) -> None:
    """Put one override into the settings."""
    key, equals, text = (part.strip() for part in override.partition("="))
    if not key or not equals:
        raise InputError(f"{override!r} should be KEY=VALUE, {_EXAMPLE}.")
    place, value = place_of(override), read_value(text, key)
    if place == ("views",) and isinstance(value, str):
        raise InputError("views: a file of views cannot be named here. Use a copy of the settings.")
    _put(given, place, value, key)


def place_of(override: str) -> Place:
    """The place in the settings that an override sets."""
    key = override.partition("=")[0].strip()
    # A ticker or a group's name comes last, and may hold dots of its own.
    if view := _VIEW.fullmatch(key):
        return ("views", int(view[1]) - 1, *(view[2].split(".", 1) if view[2] else ()))
    if key.startswith(("views.", "views[")):
        raise InputError(f"{key}: a view is named by its number, {_EXAMPLE}.")
    return tuple(key.split(".", 1 if key.startswith("groups.") else 2))


def _put(given: Any, place: Place, value: object, key: str) -> None:
    *path, last = place
    if isinstance(number := place[1] if len(place) > 1 else None, int):
        views = given["views"] = given.get("views") or []
        if not isinstance(views, list) or not 0 <= number < len(views) + (last == number):
            raise InputError(
                f"{key}: views are counted from 1, and there are {len(views)}. Add one as "
                f"'views[{len(views) + 1}]={{long: KO, return: 5%/year}}'."
            )
        if number == len(views):
            views.append(None)
    for depth, name in enumerate(path, 1):
        if isinstance(name, str) and given.get(name) is None:
            given[name] = {}
        given = given[name]
        if not isinstance(given, list if isinstance(place[depth], int) else dict):
            raise InputError(f"{key}: {name} is {given!r:.60}, which has no keys. Set it whole.")
    # A ticker or a group is unset by leaving it out, and any other key by a blank.
    if (
        value is None
        and isinstance(last, str)
        and last in given
        and (len(place) > 2 or place[0] == "groups")
    ):
        del given[last]
    else:
        given[last] = value
