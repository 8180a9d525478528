"""Failures that a person should read as a sentence, never as a traceback."""


class FeederbookError(Exception):
    """The work could not be done. The message names the cause and the way out; a command exits 1."""


class InputError(FeederbookError):
    """A file, flag or argument is wrong. The message names the place; a command exits 2."""
