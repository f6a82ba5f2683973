"""`stream-poc pseudonym`: prints the keyed pseudonyms that stand for some card ids."""

import io
import sys
from pathlib import Path
from typing import cast

import click

from stream_poc.errors import InputError
from stream_poc.inputs.files.tables.text import marked_encoding
from stream_poc.inputs.rules.cards import load_key
from stream_poc.inputs.rules.values import BadValueError, read_id
from stream_poc.inputs.settings import InputSettings
from stream_poc.ops.commands.options import with_settings


@click.command()
@click.argument("cards", default="-", metavar="[FILE]")
@with_settings
def pseudonym(cards: str, inputs: InputSettings) -> None:
    """Print the pseudonym of each card id in FILE or standard input.

    Ids are one to a line, with no header. Line N of the output belongs to line N of the input.
    """
    key = load_key(inputs)
    if key is None:
        raise InputError("There is no card key. Set card_key_file or STREAM_POC_CARD_KEY.")
    if cards != "-" and not Path(cards).exists():  # The error omits it: it may be a card number.
        raise InputError("There is no such file. Give card ids in a file or on standard input.")
    with click.open_file(cards, "rb") as file:
        content = io.BufferedReader(cast(io.RawIOBase, file))  # to peek at a pipe
        encoding = marked_encoding(content.peek(4)) or inputs.encoding or "utf-8"
        try:
            for number, line in enumerate(io.TextIOWrapper(content, encoding), 1):
                try:
                    card = read_id(line)
                except BadValueError as error:
                    raise InputError(f"Line {number}: the card {error}. Mend the list.") from None
                sys.stdout.write(f"{key.pseudonym(card) if card else ''}\n")
        except UnicodeError:
            raise InputError(f"The list is not {encoding}. Name its --encoding.") from None
