"""How a record shows itself or reads its parts, without the model knowing who does that.

`varplan/__init__.py` fills this in.
"""

from collections.abc import Callable
from typing import Any

VIEWS: dict[str, Callable[..., Any]] = {}
