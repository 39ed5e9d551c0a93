"""Saving and loading: a fit <-> state <-> JSON and arrays <-> a ZIP archive."""

import os
import secrets
import shutil
import zipfile
from pathlib import Path
from typing import Any

from gamsel.core._errors import GamselError
from gamsel.core._version import __version__
from gamsel.design._fit import Fit
from gamsel.formula._restricted import require_small
from gamsel.storage import _archive
from gamsel.storage._codec import Encoder, decode, each_node
from gamsel.storage._migrations import COMPLETIONS, MIGRATIONS
from gamsel.storage._shapes import check_shapes
from gamsel.storage._state import from_state, to_state

FORMAT, VERSION = "gamsel", 3


def write(fit: Fit, path: str | os.PathLike[str]) -> None:
    """Write beside the target and rename, so that a failure leaves an older file whole."""
    encode, target = Encoder(), _path(path).resolve()
    document = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": __version__,
    }
    document["fit"] = encode(to_state(fit))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save {target}: the folder {target.parent} does not exist.")
    temporary = target.with_name(f".gamsel-{secrets.token_hex(8)}.part")
    try:
        with open(temporary, "xb") as file:
            if target.is_file():
                shutil.copymode(target, temporary)
            _archive.write(file, document, encode.arrays)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def read(path: str | os.PathLike[str], max_size: int | None) -> Fit:
    with open(_path(path), "rb") as file:
        if file.read(2) != b"PK":
            raise _foreign(path)
        try:
            with zipfile.ZipFile(file) as archive:
                size = os.fstat(file.fileno()).st_size
                return _read(_archive.Archive(archive, str(path), size, max_size), path)
        except GamselError:
            raise
        except TimeoutError:  # a signal's, which says nothing of the input
            raise
        except Exception as error:  # a damaged file can fail in any layer, in any way
            raise GamselError(
                f"{path} is damaged or incomplete, and cannot be opened ({type(error).__name__}: "
                f"{error}). Copy or save it again."
            ) from None


def _read(archive: _archive.Archive, path: Any) -> Fit:
    document = archive.document()
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise _foreign(path)
    if document["version"] > VERSION:
        raise GamselError(
            f"{path} has format version {document['version']}, written by a newer gamsel "
            f"({document.get('written_by')}); this one reads up to version {VERSION}. "
            "Upgrade gamsel."
        )
    state = decode(document["fit"], archive.array)
    for version in range(document["version"], VERSION):
        state = each_node(state, MIGRATIONS[version])
    fit = from_state(state)
    if not isinstance(fit, Fit):
        raise ValueError("it holds no fit")
    check_shapes(fit)
    for design in fit.design.predictors.values():
        for expression in design.expressions.values():
            require_small(expression.code, expression.label)
    for version in range(document["version"], VERSION):
        fit = COMPLETIONS[version](fit)
    return fit


def _path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise GamselError(f"path must be a file name, not {type(path).__name__}.")
    return Path(path).expanduser()


def _foreign(path: Any) -> GamselError:
    return GamselError(f"{path} is not a gamsel file. load() opens what Results.save() writes.")
