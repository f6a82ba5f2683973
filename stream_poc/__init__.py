"""Finds points of compromise in a payment stream, and says which cards to reissue.

The names below are the public API; every module is private. Each name is imported at first use,
so that a command pays only for what it runs.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from stream_poc.domain.decisions import Decision as Decision
    from stream_poc.domain.history import History as History
    from stream_poc.domain.messages import Alert as Alert
    from stream_poc.domain.messages import Campaign as Campaign
    from stream_poc.domain.messages import DeadLetter as DeadLetter
    from stream_poc.domain.messages import Evidence as Evidence
    from stream_poc.domain.messages import FraudPattern as FraudPattern
    from stream_poc.domain.messages import Location as Location
    from stream_poc.domain.messages import Reissue as Reissue
    from stream_poc.engine import Engine as Engine
    from stream_poc.errors import InputError as InputError
    from stream_poc.errors import StreamPocError as StreamPocError
    from stream_poc.inputs.decisions import read_decisions as read_decisions
    from stream_poc.inputs.files.reading import read_history as read_history
    from stream_poc.inputs.settings import InputSettings as InputSettings
    from stream_poc.jobs.scan.result import ScanResult as ScanResult
    from stream_poc.jobs.scan.run import scan as scan
    from stream_poc.settings import DetectionSettings as DetectionSettings

_NAMES_BY_MODULE = {
    "domain.decisions": "Decision",
    "domain.history": "History",
    "domain.messages": "Alert Campaign DeadLetter Evidence FraudPattern Location Reissue",
    "engine": "Engine",
    "errors": "InputError StreamPocError",
    "inputs.decisions": "read_decisions",
    "inputs.files.reading": "read_history",
    "inputs.settings": "InputSettings",
    "jobs.scan.result": "ScanResult",
    "jobs.scan.run": "scan",
    "settings": "DetectionSettings",
}
_MODULE_OF = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names.split()}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> object:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
