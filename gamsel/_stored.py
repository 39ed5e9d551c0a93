"""The closed list of classes that a saved file may name."""

from typing import Any

TYPES: dict[str, type["Stored"]] = {}


class Stored:
    """An object that is saved as its tag and its public attributes.

    Tags and attribute names are part of the file format: changing one needs a new format version
    and a migration in `results/_storage.py`. Attributes that start with an underscore are not
    saved.
    """

    def __init_subclass__(cls, tag: str | None = None, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if tag is not None:
            TYPES[tag] = cls
