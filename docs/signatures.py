"""A Griffe extension for the API reference."""

from typing import Any

import griffe


class LiteralDefaults(griffe.Extension):
    """Where an argument's default is a private constant, shows its value and not its name."""

    def on_function_instance(self, *, func: griffe.Function, **kwargs: Any) -> None:
        for parameter in func.parameters:
            constant = func.module.members.get(str(parameter.default))
            if isinstance(constant, griffe.Attribute) and constant.is_private:
                parameter.default = constant.value
