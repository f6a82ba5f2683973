"""An ordered store of bytes on RocksDB, tuned for batches."""

import contextlib
import logging
import shutil
from collections import deque
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Protocol, cast

import rocksdict

from stream_poc.errors import StreamPocError

log = logging.getLogger(__name__)

_MEMTABLE_BYTES = 16 << 20
_shared_cache = rocksdict.Cache(128 << 20)


class Store(Protocol):
    def get_many(self, keys: list[bytes]) -> list[bytes | None]: ...

    def scan(self, prefix: bytes, after: bytes = b"") -> Iterator[tuple[bytes, bytes]]:
        """In order, the rest of each key with this prefix, if above `after`, and its value."""

    def write(self, puts: Mapping[bytes, bytes], delete_below: bytes | None = None) -> None:
        """All or nothing."""

    def size_bytes(self) -> int: ...

    def close(self) -> None: ...


class RocksStore:
    """A cache of a changelog: a damaged store is dropped, and then fills again."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._damage_mark = path / "DAMAGED"
        if self._damage_mark.exists():
            self._drop("was found damaged")
        with self._failures():
            try:
                self._db = rocksdict.Rdict(str(path), _options())
            except Exception as error:
                if "IO error" in str(error) and not _is_damage(error):
                    raise  # a full or forbidden disk, which rebuilding would not mend
                self._drop(f"does not open ({error})")
                self._db = rocksdict.Rdict(str(path), _options())

    def get_many(self, keys: list[bytes]) -> list[bytes | None]:
        with self._failures():
            return cast(list[bytes | None], self._db.get(keys))  # type: ignore[arg-type]

    def scan(self, prefix: bytes, after: bytes = b"") -> Iterator[tuple[bytes, bytes]]:
        with self._failures():
            cursor = self._db.iter()
            cursor.seek(prefix + after + b"\0" if after else prefix)
            while cursor.valid() and (key := cursor.key()).startswith(prefix):
                yield key[len(prefix) :], cursor.value()
                cursor.next()
            cursor.status()  # a bad block looks like the end of the keys

    def write(self, puts: Mapping[bytes, bytes], delete_below: bytes | None = None) -> None:
        batch = rocksdict.WriteBatch(raw_mode=True)
        keys = sorted(puts)  # the memtable takes sorted keys twice as fast
        deque(map(batch.put, keys, map(puts.__getitem__, keys)), maxlen=0)
        if delete_below:
            batch.delete_range(b"", delete_below)
        with self._failures():
            self._db.write(batch)
            if delete_below:
                self._db.compact_range(None, delete_below)

    def size_bytes(self) -> int:
        parts = ("rocksdb.total-sst-files-size", "rocksdb.cur-size-all-mem-tables")
        return sum(self._db.property_int_value(part) or 0 for part in parts)

    def close(self) -> None:
        with self._failures():
            self._db.close()

    def _drop(self, why: str) -> None:
        log.warning("The store %s %s. Rebuilding it from its changelog.", self._path, why)
        shutil.rmtree(self._path)

    @contextlib.contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # rocksdict raises nothing narrower
            remedy = "Check the disk's space and rights, and start the worker again."
            if _is_damage(error):
                self._damage_mark.touch()
                remedy = "Start the worker again: it will rebuild the store from its changelog."
            raise StreamPocError(f"The store {self._path} failed: {error}. {remedy}") from error


def _is_damage(error: Exception) -> bool:
    return "Corruption" in str(error) or "No such file" in str(error)


def _options() -> rocksdict.Options:
    table = rocksdict.BlockBasedOptions()
    table.set_block_cache(_shared_cache)
    table.set_bloom_filter(10, False)  # nearly every look-up is for an edge not yet seen
    options = rocksdict.Options(raw_mode=True)
    options.create_if_missing(True)
    options.set_block_based_table_factory(table)
    options.set_compression_type(rocksdict.DBCompressionType.lz4())
    options.set_write_buffer_size(_MEMTABLE_BYTES)
    options.set_memtable_prefix_bloom_ratio(0.05)
    options.set_memtable_whole_key_filtering(True)
    options.set_allow_concurrent_memtable_write(False)
    options.set_keep_log_file_num(2)
    return options
