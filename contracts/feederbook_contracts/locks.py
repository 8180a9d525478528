"""The locks by which Feederbook's processes keep out of each other's way.

    What it guards            What is locked                      By
    an account's nonces       JOURNAL.xxxxxxxx.lock               SQLite
    a wallet's commands       journals/ADDRESS.lock               SQLite
    the oracle's state        `lock` in the state directory       flock
    a dashboard's index       INDEX.lock                          flock
    a sandbox's folder        the folder itself                   flock
    a simulation's results    the folder itself                   flock

The caller opens the file and words the refusal. A lock lasts until that file is closed, and the system frees
it however the process ends. The two mechanisms do not see each other, so a lock must keep its file and its
mechanism for an older release to be excluded too.

This module is in the lowest package because the durable sender needs it.
"""

import sqlite3
import time


def take_flock(descriptor: int, *, shared: bool = False, wait_seconds: float = 0) -> bool:
    """Locks an open file or folder. False if another holder still has it after `wait_seconds`."""
    import fcntl  # Windows has none, and a wallet uses only the SQLite locks.

    deadline = time.monotonic() + wait_seconds
    while True:
        try:
            fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
            return True
        except BlockingIOError:
            if time.monotonic() >= deadline:
                return False
        time.sleep(0.02)


def take_sqlite_lock(database: sqlite3.Connection, *pragmas: str) -> sqlite3.Error | None:
    """Locks a database that holds nothing, and returns SQLite's error if that fails.

    It waits for as long as the connection's `timeout`. `pragmas` run first, and may have to wait too.
    """
    try:
        for statement in (*pragmas, "BEGIN EXCLUSIVE"):
            database.execute(statement)
    except sqlite3.Error as error:
        return error
    return None
