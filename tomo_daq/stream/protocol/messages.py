"""The JSON headers of the stream. docs/protocol.md is the specification."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field

from tomo_daq.errors import Notice
from tomo_daq.estimation.window import Window
from tomo_daq.runs.format import RunSummary
from tomo_daq.stream.protocol.limits import MAX_TEXT

VERSION = 1

RunId: TypeAlias = Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,64}$")]
Word: TypeAlias = Annotated[str, Field(min_length=1, max_length=64)]
Text: TypeAlias = Annotated[str, Field(max_length=MAX_TEXT)]
Count: TypeAlias = Annotated[int, Field(ge=0, lt=2**63)]
Confidence: TypeAlias = Annotated[float, Field(gt=0, lt=1)]
Wait: TypeAlias = Annotated[float, Field(ge=0, le=10)]
ErrorCode: TypeAlias = Literal[
    "malformed", "version", "limit", "invalid", "unknown_run", "conflict", "storage"
]


class Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Array(Part):
    """What one of the frames after the header holds."""

    name: Word
    dtype: Literal["float64", "int64", "complex128"]
    shape: Annotated[tuple[Count, ...], Field(max_length=4)]


class Message(Part):
    version: int = VERSION
    arrays: tuple[Array, ...] = ()


class Settings(Part):
    """How a run is to be estimated, and its first calibration."""

    calibration: dict[str, Any] | None = None
    target: Annotated[str, Field(max_length=200)] | None = None
    gap: float = 0.1
    max_iterations: Count | None = None
    method: Word | None = None
    epsilon: float | Word | None = None
    window: Window | None = None
    intervals: Confidence | None = None

    def solving(self) -> dict[str, Any]:
        return self.model_dump(include={"gap", "max_iterations", "method", "epsilon"}, exclude_none=True)


class Record(Message):
    """A numbered part of a run, which is stored exactly once."""

    run: RunId
    seq: Count

    def body(self) -> dict[str, Any] | None:
        """What the run file keeps of the header."""
        return self.model_dump(mode="json", exclude={"type", *Record.model_fields}) or None


class Open(Record):
    type: Literal["open"] = "open"
    model: dict[str, Any]
    name: Annotated[str, Field(max_length=200)] = ""
    settings: Settings = Settings()


class Shots(Record):
    type: Literal["batch"] = "batch"


class Warn(Record):
    type: Literal["warning"] = "warning"
    code: Word
    message: Text


class Calibrate(Record):
    type: Literal["calibration"] = "calibration"
    calibration: dict[str, Any]

    def body(self) -> dict[str, Any]:
        return self.calibration


class Close(Record):
    type: Literal["close"] = "close"
    total: Count
    lost: Count = 0
    outcome: Literal["completed", "interrupted", "failed"] = "completed"
    reason: Text = ""


class Request(Message):
    request: Count = 0
    """Repeated in the reply."""


class Sync(Request):
    type: Literal["sync"] = "sync"
    run: RunId
    seq: Count


class ListRuns(Request):
    type: Literal["runs"] = "runs"
    run: RunId | None = None


class GetLatest(Request):
    type: Literal["latest"] = "latest"
    run: RunId
    after: Word | None = None
    wait: Wait = 0


class GetEstimate(Request):
    type: Literal["estimate"] = "estimate"
    run: RunId
    shots: Count
    intervals: Confidence | None = None
    wait: Wait = 0


class SetWindow(Request):
    type: Literal["window"] = "window"
    run: RunId
    window: Window | None


Incoming: TypeAlias = Annotated[
    Open | Shots | Warn | Calibrate | Close | Sync | ListRuns | GetLatest | GetEstimate | SetWindow,
    Field(discriminator="type"),
]


@dataclass(frozen=True)
class RunInfo(RunSummary):
    """A run as its service sees it now."""

    rate: float = 0.0
    """Shots stored per second, over the last few seconds."""
    idle: float | None = None
    """Seconds since the last batch; None if none has come since the service started."""
    window: Window | None = None
    problem: str = ""
    """Why the service cannot store or estimate the run at present."""


class Findings(BaseModel):
    """The part of an estimate that is not an array. A log-likelihood or a gap may be infinite."""

    model_config = ConfigDict(frozen=True, ser_json_inf_nan="strings")

    model: dict[str, Any]
    shots: int
    log_likelihood: float
    gap: float
    converged: bool
    iterations: int
    evaluations: int
    window: Window | None
    metrics: dict[str, float]
    undetermined: tuple[str, ...]
    intervals: dict[str, tuple[float, float]]
    confidence: float | None
    bias: dict[str, float]
    warnings: tuple[Notice, ...]


class Reply(Message):
    # Later versions may add to a reply.
    model_config = ConfigDict(extra="ignore", allow_inf_nan=True, ser_json_inf_nan="strings")

    request: int | None = None


class Ack(Reply):
    type: Literal["ack"] = "ack"
    run: RunId
    seq: int
    shots: int
    missing: bool = False


class Refusal(Reply):
    type: Literal["error"] = "error"
    code: ErrorCode
    message: str
    run: RunId | None = None
    seq: int | None = None


class Runs(Reply):
    type: Literal["runs"] = "runs"
    runs: tuple[RunInfo, ...]


class Pending(Reply):
    type: Literal["pending"] = "pending"


class State(Reply):
    type: Literal["state"] = "state"
    run: RunInfo
    serial: str = ""
    final: bool = False
    covered: int = 0
    estimate: Findings | None = None
    intervals: dict[str, tuple[float, float]] = Field(default_factory=dict)
    interval_shots: int = 0
    confidence: float | None = None


Outgoing: TypeAlias = Annotated[Ack | Refusal | Runs | Pending | State, Field(discriminator="type")]


class Refused(Exception):
    """Becomes a `Refusal` to whoever sent the message."""

    def __init__(self, code: ErrorCode, message: str) -> None:
        super().__init__(message)
        self.code: ErrorCode = code
