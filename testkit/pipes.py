"""A file that can be read once, as a shell's `<(...)` gives."""

import os
from contextlib import contextmanager


@contextmanager
def piped(text):
    reading, writing = os.pipe()
    with os.fdopen(writing, "w") as stream:
        stream.write(text)
    try:
        yield f"/dev/fd/{reading}"
    finally:
        os.close(reading)
