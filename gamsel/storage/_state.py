"""Objects <-> state. Reading builds only the classes of the format, and those users registered."""

from typing import Any

from gamsel.core._errors import GamselError
from gamsel.core._registry import Registry
from gamsel.families.base._registry import FAMILIES
from gamsel.smooths._basis import BASES
from gamsel.storage._codec import Node, each_node, within
from gamsel.storage._format import RECORDS
from gamsel.storage._record import public_attributes, restored

# A user's class has a tag of another form than any built-in one, so the two are never confused.
USERS: dict[str, Registry[Any]] = {"user-family": FAMILIES, "user-basis": BASES}

_BY_CLASS = {record.cls: record for record in RECORDS}
_BY_TAG = {record.tag: record for record in RECORDS}


def to_state(value: Any) -> Any:
    record = _BY_CLASS.get(type(value))
    return within(record.write(value) if record else _users_node(value) or value, to_state)


def from_state(state: Any) -> Any:
    return each_node(state, _read)


def _users_node(value: Any) -> Node | None:
    """A user's family or basis is saved as its public attributes."""
    for prefix, registry in USERS.items():
        for name, cls in reversed(registry.users.items()):
            if type(value) is cls:
                return Node(f"{prefix}:{name}", public_attributes(value))
    return None


def _read(node: Node) -> Any:
    prefix, _, name = node.tag.partition(":")
    if prefix not in USERS:
        if node.tag not in _BY_TAG:
            raise ValueError(f"it holds an unknown object {node.tag!r}")
        return _BY_TAG[node.tag].read(node)
    registry = USERS[prefix]
    if name not in registry.users:
        raise GamselError(
            f"The file uses the {registry.noun} {name!r}, which its author wrote. Call "
            f"gamsel.register_{registry.noun}({name!r}, ...) with that class before loading it."
        )
    return restored(registry.users[name])(**node.fields)
