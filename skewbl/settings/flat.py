"""Stored settings as lines of text, to show and to compare."""

import json
from collections.abc import Mapping
from typing import Any

from skewbl.settings.view_pairs import numbered_views, pair_views


def flat_settings(settings: Mapping[str, Any]) -> dict[str, str]:
    """The settings that have a value, as text by `section.key`."""
    sections = {name: given for name, given in settings.items() if name != "views"}
    sections |= {f"views[{n}]": view for n, view in enumerate(settings.get("views", ()), 1)}
    flat: dict[str, Any] = {}
    for name, given in sections.items():
        if isinstance(given, Mapping):
            flat |= {f"{name}.{key}": value for key, value in given.items()}
        else:
            flat[name] = given
    return as_texts(flat)


def as_texts(section: Mapping[str, Any]) -> dict[str, str]:
    """The keys of one section that have a value, each with it as text."""
    return {
        key: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        for key, value in section.items()
        if value is not None and value != {}
    }


def changed_keys(before: Mapping[str, Any], after: Mapping[str, Any]) -> dict[str, tuple[str, str]]:
    """The old and the new text of each setting that differs, blank where it has no value.

    A view is compared with its own earlier self, under its new number, so that deleting one does
    not change all that follow it. A deleted view is listed whole, under its old number.
    """
    old_views, new_views = numbered_views(before), numbered_views(after)
    pairs = pair_views(old_views, new_views)
    aligned = [old_views[pairs[number]] if number in pairs else {} for number in new_views]
    old, new = flat_settings({**before, "views": aligned}), flat_settings(after)
    for number, view in old_views.items():
        if number not in pairs.values():
            keys = (f"{key}: {text}" for key, text in as_texts(view).items())
            old[f"former views[{number}]"] = ", ".join(keys)
    texts = {key: (old.get(key, ""), new.get(key, "")) for key in new | old}
    return {key: (was, now) for key, (was, now) in texts.items() if was != now}
