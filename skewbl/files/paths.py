"""The files that a list of files, folders and globs stands for."""

import glob
from collections.abc import Sequence
from pathlib import Path

from skewbl.errors import InputError, suggestion
from skewbl.files.formats import SUFFIXES


def table_files(paths: Sequence[str | Path]) -> list[Path]:
    """Each file once, in the order given, and by name within a folder or a glob."""
    files: dict[Path, Path] = {}
    for given in paths:
        for file in _expand(Path(given).expanduser()):
            files.setdefault(file.resolve(), file)
    if not files:
        raise InputError("No price file was named: set prices.path.")
    return list(files.values())


def _expand(path: Path) -> list[Path]:
    try:
        if path.is_file():
            return [path]
        if path.is_dir():
            return _in_folder(path)
        # Brackets in the names of folders that exist are not patterns.
        root = next(parent for parent in path.parents if parent.is_dir())
        pattern = str(path.relative_to(root))
        found = sorted(root / name for name in glob.glob(pattern, root_dir=root, recursive=True))
        files = [file for file in found if file.is_file() and not _is_litter(file)]
        if not files:
            near = suggestion(pattern, (entry.name for entry in root.iterdir()))
            raise InputError(f"{path}: there is no such file.{near}")
        if any(file.suffix.lower() in SUFFIXES for file in files):
            files = [file for file in files if file.suffix.lower() in SUFFIXES]
        return files
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None


def _in_folder(folder: Path) -> list[Path]:
    """The tables in a folder, and in the `key=value` folders of a partitioned data set."""
    files = []
    for entry in sorted(folder.iterdir()):
        if entry.is_dir() and "=" in entry.name:
            files += _in_folder(entry)
        elif entry.is_file() and entry.suffix.lower() in SUFFIXES and not _is_litter(entry):
            files.append(entry)
    if not files:
        raise InputError(f"{folder}: the folder holds no CSV, TSV, Excel or Parquet file.")
    return files


def _is_litter(file: Path) -> bool:
    return file.name.startswith((".", "~$")) or file.stem.lower() in ("readme", "license")
