"""The file: a ZIP archive of one JSON document and NumPy arrays."""

import io
import json
import os
import secrets
import shutil
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gamsel._arrays import Array
from gamsel._errors import GamselError
from gamsel._version import __version__
from gamsel.results._codec import Encoder, decode
from gamsel.results._fit import Fit

FORMAT, VERSION, MANIFEST = "gamsel", 1, "gamsel.json"

# MIGRATIONS[v] turns the document of a version v file into that of version v + 1.
MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}


def write(fit: Fit, path: str | os.PathLike[str]) -> None:
    """Write beside the target and rename, so that a failure leaves an older file whole."""
    encode, target = Encoder(), _path(path).resolve()
    document = {"format": FORMAT, "version": VERSION, "written_by": __version__, "fit": encode(fit)}
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save {target}: the folder {target.parent} does not exist.")
    temporary = target.with_name(f".gamsel-{secrets.token_hex(8)}.part")
    try:
        with open(temporary, "xb") as file:
            if target.is_file():
                shutil.copymode(target, temporary)
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                archive.writestr(MANIFEST, json.dumps(document, allow_nan=False))
                for number, array in enumerate(encode.arrays):
                    with archive.open(f"arrays/{number}.npy", "w", force_zip64=True) as member:
                        np.save(member, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> Fit:
    with open(_path(path), "rb") as file:
        if file.read(2) != b"PK":
            raise _foreign(path)
        try:
            with zipfile.ZipFile(file) as archive:
                return _read(archive, path)
        except GamselError:
            raise
        except Exception as error:  # a damaged file can fail in any layer, in any way
            raise GamselError(
                f"{path} is damaged or incomplete, and cannot be opened ({type(error).__name__}: "
                f"{error}). Copy or save it again."
            ) from None


def _read(archive: zipfile.ZipFile, path: Any) -> Fit:
    document = json.loads(archive.read(MANIFEST)) if MANIFEST in archive.namelist() else None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise _foreign(path)
    if document["version"] > VERSION:
        raise GamselError(
            f"{path} has format version {document['version']}, written by a newer gamsel "
            f"({document.get('written_by')}); this one reads up to version {VERSION}. "
            "Upgrade gamsel."
        )
    for version in range(document["version"], VERSION):
        document = MIGRATIONS[version](document)

    def array(number: int) -> Array:
        # Reading the member whole is what checks its checksum.
        return np.load(io.BytesIO(archive.read(f"arrays/{number}.npy")), allow_pickle=False)

    fit = decode(document["fit"], array)
    if not isinstance(fit, Fit) or fit.coef.shape[2:] != (fit.design.width,):
        raise ValueError("the draws do not match the model")
    return fit


def _path(path: Any) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise GamselError(f"path must be a file name, not {type(path).__name__}.")
    return Path(path).expanduser()


def _foreign(path: Any) -> GamselError:
    return GamselError(f"{path} is not a gamsel file. load() opens what Results.save() writes.")
