"""Gives ids small numbers, so that a stored row need not spell out its card and its terminal."""

from collections.abc import Iterable, Sequence
from itertools import repeat

import numpy as np

from stream_poc.domain.messages import LEVELS
from stream_poc.state.edges.arrays import Ints, Mask, mask_of
from stream_poc.state.edges.multimap import Multimap
from stream_poc.state.ids import TILL_FIELDS, till_fields
from stream_poc.state.rocks import KeyValueStore, Puts

UNKNOWN = -1


class Numbering:
    """A two-way map between ids and small numbers. An expired id's number is used again."""

    def __init__(self, stored: Iterable[tuple[bytes, bytes]] = ()) -> None:
        self._numbers = {id: int.from_bytes(number) for number, id in stored}
        self._ids: list[bytes | None] = [None] * (max(self._numbers.values(), default=-1) + 1)
        for id, number in self._numbers.items():
            self._ids[number] = id
        self._free = [number for number, id in enumerate(self._ids) if id is None][::-1]
        self.unstored: list[int] = []

    def __len__(self) -> int:
        """Return one more than the highest number, which is the size for an array by number."""
        return len(self._ids)

    def __getitem__(self, number: int) -> bytes:
        id = self._ids[number]
        assert id is not None
        return id

    def find(self, ids: Sequence[bytes]) -> Ints:
        """Return each id's number, or `UNKNOWN` if it has none."""
        return np.fromiter(map(self._numbers.get, ids, repeat(UNKNOWN)), np.int64, len(ids))

    def add(self, ids: Sequence[bytes]) -> Ints:
        """Return each id's number, and give one to each id that has none."""
        numbers = self.find(ids)
        unknown = np.flatnonzero(numbers == UNKNOWN)
        numbers[unknown] = [self.add_one(ids[index]) for index in unknown.tolist()]
        return numbers

    def add_one(self, id: bytes) -> int:
        """Return an id's number, and give it one if it has none."""
        if (number := self._numbers.get(id)) is None:
            if not self._free:
                self._free.append(len(self._ids))
                self._ids.append(None)
            number = self._numbers[id] = self._free.pop()
            self._ids[number] = id
            self.unstored.append(number)
        return number

    def in_use(self) -> list[int]:
        """Return the numbers that stand for an id."""
        return list(self._numbers.values())

    def puts(self, prefix: bytes) -> Puts:
        """Return the RocksDB writes that store the ids numbered since the last call.

        Each key is `prefix` and then the number.
        """
        numbers, self.unstored = self.unstored, []
        return {prefix + number.to_bytes(4): self[number] for number in numbers}

    def forget(self, prefix: bytes, kept: Mask) -> Puts:
        """Forget each id not marked in `kept`, a mask by number; return the RocksDB deletions."""
        gone = np.flatnonzero(mask_of(self.in_use(), len(self)) & ~kept).tolist()
        for number in gone:
            del self._numbers[self[number]]
            self._ids[number] = None
        self._free = sorted(self._free + gone, reverse=True)
        self.unstored = [number for number in self.unstored if kept[number]]
        return {prefix + number.to_bytes(4): None for number in gone}


class Tills:
    """Gives a number to each till: a terminal with the owner's details that a payment gave.

    Those are its merchant, processor, name and brand. It also finds a till's terminal, merchant,
    brand or processor, and the tills of each.
    """

    def __init__(self, store: KeyValueStore) -> None:
        self.ids = Numbering(store.scan(b"t"))
        # Only terminals' numbers are stored, as rows hold them. The rest are made at each start.
        self.places = {level: Numbering() for level in LEVELS}
        self.places["terminal"] = Numbering(store.scan(b"p"))
        self.place_of = {level: np.empty(0, np.int32) for level in LEVELS}
        self.at_place = {level: Multimap() for level in LEVELS}
        self.is_on_file = np.empty(0, np.bool_)
        self._place(self.ids.in_use())

    def add(self, ids: Sequence[bytes]) -> Ints:
        """Return the number of each till (a terminal and its owner's names), adding new ones."""
        known = len(self.ids.unstored)
        numbers = self.ids.add(ids)
        self._place(self.ids.unstored[known:])
        return numbers

    def puts(self) -> Puts:
        """Return the RocksDB writes that store the terminal ids numbered since the last call.

        They cover both bare terminals and tills, which are terminals with their merchant's details.
        """
        return self.ids.puts(b"t") | self.places["terminal"].puts(b"p")

    def forget(self, kept: Mask) -> Puts:
        """Forget unused terminals and merchant details, and return the RocksDB deletions.

        `kept` marks the tills, or pairs of a terminal and its details, that are still in use.
        """
        terminals = self.places["terminal"]
        kept_terminals = mask_of(self.place_of["terminal"][kept], len(terminals))
        return self.ids.forget(b"t", kept) | terminals.forget(b"p", kept_terminals)

    def _place(self, tills: list[int]) -> None:
        if not tills:
            return
        rows = (till_fields(self.ids[till]) for till in tills)
        fields = dict(zip(TILL_FIELDS, zip(*rows, strict=True), strict=True))
        self.is_on_file = np.resize(self.is_on_file, len(self.ids))
        self.is_on_file[tills] = list(map(bool, fields["on_file"]))
        for level in LEVELS:
            place_of = np.resize(self.place_of[level], len(self.ids))
            place_of[tills] = self.places[level].add(fields[level])
            self.place_of[level] = place_of
            self.at_place[level].add(place_of[tills], np.array(tills))
