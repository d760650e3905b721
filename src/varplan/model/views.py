"""How a record shows itself, without the model knowing who draws it. `varplan/__init__.py` fills this in."""

from collections.abc import Callable
from typing import Any

VIEWS: dict[str, Callable[..., Any]] = {}
