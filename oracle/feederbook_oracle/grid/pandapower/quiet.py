"""Keeps pandapower's hints, warnings and logs off the terminal."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np


@contextmanager
def quietly() -> Iterator[None]:
    """Silence pandapower. The caller must check for any fault that a silenced warning would have shown."""
    logger, sink = logging.getLogger("pandapower"), logging.NullHandler()
    propagate, logger.propagate = logger.propagate, False
    logger.addHandler(sink)
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    finally:
        logger.removeHandler(sink)
        logger.propagate = propagate
