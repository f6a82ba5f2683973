"""Finds points of compromise in a payment stream, and says which cards to reissue.

The names below are the public API; every module is private. Each name is imported at first use,
so that a command pays only for what it runs.
"""

import importlib
import sys
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from stream_poc.errors import InputError, StreamPocError
    from stream_poc.history import History
    from stream_poc.inputs.files import read_history
    from stream_poc.inputs.settings import InputSettings
    from stream_poc.messages import Alert, DeadLetter, Evidence, Location, Reissue
    from stream_poc.scan import ScanResult, scan
    from stream_poc.settings import DetectionSettings

__all__ = [
    "Alert",
    "DeadLetter",
    "DetectionSettings",
    "Evidence",
    "History",
    "InputError",
    "InputSettings",
    "Location",
    "Reissue",
    "ScanResult",
    "StreamPocError",
    "read_history",
    "scan",
]

_MODULES = {
    "errors": ("InputError", "StreamPocError"),
    "history": ("History",),
    "inputs.files": ("read_history",),
    "inputs.settings": ("InputSettings",),
    "messages": ("Alert", "DeadLetter", "Evidence", "Location", "Reissue"),
    "scan": ("ScanResult", "scan"),
    "settings": ("DetectionSettings",),
}


class _Package(ModuleType):
    def __getattr__(self, name: str) -> object:
        for module, names in _MODULES.items():
            if name in names:
                return getattr(importlib.import_module(f"{__name__}.{module}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __setattr__(self, name: str, value: object) -> None:
        # Importing the subpackage `scan` would otherwise hide the function of that name.
        if not (name in __all__ and isinstance(value, ModuleType)):
            super().__setattr__(name, value)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *__all__]


sys.modules[__name__].__class__ = _Package
