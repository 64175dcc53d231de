"""From a YAML file to validated settings, or to one message that lists every mistake."""

import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, get_args

from pydantic import ValidationError

from skewbl.errors import InputError, suggestion
from skewbl.settings.document import Place, read_document
from skewbl.settings.overrides import Overridden, named, place_of, with_overrides
from skewbl.settings.schema import Files, Section, Settings

SAMPLE = Path(__file__).with_name("sample.yaml")


class _Mistake(NamedTuple):
    place: Place
    explanation: str

    def told(self, where: str) -> str:
        parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in self.place)
        key = "".join(parts).lstrip(".")
        return f"{where}{', ' if key else ''}{key}: {self.explanation}"


def load_settings(
    config: str | Path | None, overrides: Sequence[str] = (), *, option: str = "--set"
) -> Settings:
    """The settings in a file, or the sample's. Paths in them are relative to the file.

    `overrides` are a what-if's KEY=VALUE, which win over the file. `option` is where the user
    typed them. A refusal tells the file's mistakes apart from those of the overrides.
    """
    path = Path(config) if config else SAMPLE
    given, lines = read_document(path)
    if not isinstance(given, dict):
        raise InputError(f"{path} holds no settings: it needs at least `prices:`.")
    folder = path.resolve().parent
    given = {"name": path.stem, **given}
    views_file = given["views"] if isinstance(given.get("views"), str) else None
    if views_file:
        # The rest first, since it says how files are to be read.
        rest, mistakes = _validated(Overridden(given | {"views": None}), folder)
        if rest is None:
            raise InputError(_of_file(path, mistakes, lines, views_file))
        given["views"] = _read_views(folder / Path(views_file).expanduser(), rest.files)
    settings, mistakes = _validated(with_overrides(given, overrides, option), folder)
    if settings is not None:
        return settings

    def mistakes_with(some: Sequence[str]) -> list[_Mistake]:
        try:
            return _validated(with_overrides(given, some, option), folder)[1]
        except InputError:  # one of them builds on another that was left out
            return []

    culprits = {mistake: _culprits(mistake, overrides, mistakes_with) for mistake in mistakes}
    in_overrides = {mistake: blamed for mistake, blamed in culprits.items() if blamed}
    in_file = [mistake for mistake in culprits if mistake not in in_overrides]
    parts = []
    if in_overrides:
        parts.append(_of_overrides(in_overrides, option))
    if in_file:
        parts.append(_of_file(path, in_file, lines, views_file))
    raise InputError("\n".join(parts))


def _read_views(path: Path, files: Files) -> list[dict[str, Any]]:
    from skewbl.files.views import read_views  # pandas is not needed to refuse a typing mistake

    return read_views(path, files.conventions)


def _validated(overridden: Overridden, folder: Path) -> tuple[Settings | None, list[_Mistake]]:
    """The settings, or else every mistake in them."""
    try:
        return Settings.model_validate(overridden.given, context={"folder": folder}), []
    except ValidationError as error:
        found = error.errors()
    # A misspelt required key is one mistake, not an unknown key and a missing one.
    misspelt = {e["loc"][:-1] for e in found if e["type"] == "extra_forbidden"}
    found = [e for e in found if e["type"] != "missing" or e["loc"][:-1] not in misspelt]
    return None, [_Mistake(overridden.as_numbered(e["loc"]), _explain(e)) for e in found]


def _culprits(
    mistake: _Mistake,
    overrides: Sequence[str],
    mistakes_with: Callable[[Sequence[str]], list[_Mistake]],
) -> list[str]:
    """The overrides that made a mistake: none, if it is the file's."""
    place = mistake.place
    setters = [text for text in overrides if _holds(place_of(text), place)]
    if setters:
        return setters[-1:]  # the last one wins
    if mistake in mistakes_with([]):
        return []
    # Keys that are right one by one, and at odds with the rest of their section.
    inside = [text for text in overrides if _holds(place, place_of(text))]
    needed = []
    for override in inside:
        if mistake not in mistakes_with([text for text in overrides if text != override]):
            needed.append(override)
    return needed or inside


def _holds(section: Place, place: Place) -> bool:
    """Whether a place is this section, or lies within it."""
    return place[: len(section)] == section


def _of_overrides(culprits: dict[_Mistake, list[str]], option: str) -> str:
    overrides = list(dict.fromkeys(text for blamed in culprits.values() for text in blamed))
    subject = f"The {named(overrides)} {'has' if len(overrides) == 1 else 'have'}"
    return _listed(subject, [mistake.told(option) for mistake in culprits])


def _of_file(
    path: Path, mistakes: list[_Mistake], lines: dict[Place, int], views_file: str | None
) -> str:
    told = []
    for mistake in mistakes:
        place = mistake.place
        line = next(lines[place[:n]] for n in range(len(place), -1, -1) if place[:n] in lines)
        where = views_file if views_file and place[:1] == ("views",) else f"line {line}"
        told.append((line, mistake.told(where)))
    return _listed(f"{path} has", [text for _, text in sorted(told)])


def _listed(subject: str, mistakes: list[str]) -> str:
    count = "a mistake" if len(mistakes) == 1 else f"{len(mistakes)} mistakes"
    return "\n  ".join([f"{subject} {count}:", *mistakes[:20]])


def _explain(mistake: Mapping[str, Any]) -> str:
    kind, given = mistake["type"], mistake["input"]
    if kind == "value_error":
        return str(mistake["ctx"]["error"])
    if kind == "extra_forbidden":
        *parent, key = mistake["loc"]
        keys = _keys(Settings)
        here = keys[tuple(p for p in parent if isinstance(p, str))]
        homes = [".".join(place) or "the top level" for place in keys if key in keys[place]]
        if homes:
            return f"unknown key here. It belongs under {' or '.join(homes)}."
        return "unknown key." + (suggestion(key, here) or f" The keys here are {', '.join(here)}.")
    if kind == "missing":
        return "is required: add it."
    if kind == "literal_error":
        choices = mistake["ctx"]["expected"]
        return f"{given!r} should be {choices}." + suggestion(given, re.findall("'(.+?)'", choices))
    if kind in ("model_type", "dict_type"):
        return f"{given!r:.60} should be keys with values, as in {{key: value}}."
    if kind == "tuple_type":
        return "should be a list: start each item with a dash."
    if kind == "string_pattern_mismatch":
        return f"{given!r} should be a three-letter code such as USD."
    return f"{given!r:.60} is refused. {mistake['msg'].split(', unable')[0]}."


def _keys(section: type[Section], place: tuple[str, ...] = ()) -> dict[tuple[str, ...], list[str]]:
    """The keys of a section and of each one inside it."""
    keys = {place: [field.alias or name for name, field in section.model_fields.items()]}
    for name, field in section.model_fields.items():
        for kind in (field.annotation, *get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, Section):
                keys |= _keys(kind, (*place, name))
    return keys
