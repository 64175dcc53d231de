"""Stored settings as lines of text, to show and to compare."""

import json
from collections.abc import Mapping
from typing import Any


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
    return {
        key: value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
        for key, value in flat.items()
        if value is not None and value != {}
    }
