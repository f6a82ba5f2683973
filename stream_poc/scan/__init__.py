"""The stream's models and policy over a finished history, with no broker."""

from stream_poc.scan.result import ScanResult
from stream_poc.scan.run import scan

__all__ = ["ScanResult", "scan"]
