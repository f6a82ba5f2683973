"""Failures that a user can mend. Each message names the cause and the remedy."""


class StreamPocError(Exception):
    """Shown without a traceback; the command exits with 1."""


class InputError(StreamPocError):
    """Bad input, settings or usage; the command exits with 2."""
