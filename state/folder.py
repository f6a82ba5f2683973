"""A worker's state folder: one lock, the manifest, and a store for each partition it has held."""

import contextlib
import fcntl
from pathlib import Path
from typing import Self

import msgspec

from stream_poc.errors import InputError
from stream_poc.state.manifest import Manifest, read_manifest
from stream_poc.state.rocks import RocksStore, Store


class StateFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._manifest_path = path / "manifest.json"

    def __enter__(self) -> Self:
        self.path.mkdir(parents=True, exist_ok=True, mode=0o700)
        self._lock = (self.path / "lock").open("w")
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._lock.close()
            raise InputError(
                f"Another worker is using the state folder {self.path}. "
                "Give each worker its own with --state."
            ) from None
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.close()

    def adopt(self, manifest: Manifest) -> None:
        """Tie the folder to a deployment, unless it belongs to another."""
        where = f"The state folder {self.path}"
        # An unreadable manifest is damage, which each store looks for by itself.
        with contextlib.suppress(FileNotFoundError, msgspec.DecodeError, UnicodeDecodeError):
            if read_manifest(self._manifest_path.read_bytes(), where) == manifest:
                return
            raise InputError(
                f"{where} belongs to another deployment: the broker or app_id differs, or the "
                "internal topics were deleted. Check those, or start with an empty folder."
            )
        self._manifest_path.write_bytes(manifest.encode())

    def open(self, name: str) -> Store:
        return RocksStore(self.path / name)
