"""What an oracle says of itself, in /healthz and in status.json."""

from enum import StrEnum
from typing import Literal

from pydantic import BaseModel, ConfigDict


class Task(StrEnum):
    """The part of the daemon's work that a problem belongs to. The values are stored and served."""

    NODE = "node"
    ROLE = "role"
    GAS = "gas"
    PENDING = "pending"
    STATE = "state"
    CLEAR = "clear"
    FINISH = "finish"
    RELEASE = "release"
    REBUILD = "rebuild"
    INPUTS = "inputs"
    LIMITS = "limits"
    COMPLIANCE = "compliance"
    COPY = "copy"
    PUBLISH = "publish"
    STALLED = "stalled"
    START = "start"
    """Only in a fleet, which runs on without a market that cannot start."""


class Problem(BaseModel):
    """A task that has failed. It stands until the task succeeds or is no longer due."""

    model_config = ConfigDict(frozen=True)

    task: Task
    slot: int | None = None
    message: str
    since: int
    failures: int = 1


class StandingWarning(BaseModel):
    """Something that the operator should know, though the oracle is doing its work."""

    model_config = ConfigDict(frozen=True)

    kind: str
    message: str
    since: int


class Report(BaseModel):
    model_config = ConfigDict(frozen=True)

    version: Literal[1] = 1
    market: str
    url: str | None
    updated_at: int
    block: int | None
    caught_up: bool
    problems: tuple[Problem, ...]
    voided_slots: tuple[int, ...]
    """The latest few, since the oracle started."""
    warnings: tuple[StandingWarning, ...] = ()
