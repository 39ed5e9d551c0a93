"""The name of a term, effect or parameter, together with the predictor that it belongs to."""

from collections.abc import Mapping
from typing import NamedTuple, TypeVar

T = TypeVar("T")


class Key(NamedTuple):
    """`predictor` is a parameter or a cause, and empty for a model's first predictor."""

    predictor: str
    name: str

    @property
    def text(self) -> str:
        """As tables show it, files hold it, and users write it: `x`, or `sigma~x`."""
        return f"{self.predictor}~{self.name}" if self.predictor else self.name

    def beside(self, name: str) -> "Key":
        """Another name in the same predictor."""
        return Key(self.predictor, name)


def as_text(keyed: Mapping[Key, T]) -> dict[str, T]:
    return {key.text: value for key, value in keyed.items()}


def of_predictor(predictor: str, by_text: Mapping[str, T]) -> dict[str, T]:
    """A further predictor's entries among those that a file or a user gives, by their own names."""
    start = Key(predictor, "").text
    return {text[len(start) :]: value for text, value in by_text.items() if text.startswith(start)}
