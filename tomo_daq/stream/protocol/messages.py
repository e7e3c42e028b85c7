"""The JSON headers of the stream. docs/reference/protocol.md is the specification."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, SerializerFunctionWrapHandler, model_serializer

from tomo_daq.analysis.best_phase import Rotation
from tomo_daq.errors import Notice
from tomo_daq.estimation.window import Window
from tomo_daq.runs.format import RunSummary
from tomo_daq.stream.protocol.limits import MAX_TEXT, MAX_WORD
from tomo_daq.stream.protocol.refit import Refit

VERSION = 1

RunId: TypeAlias = Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,64}$")]
Word: TypeAlias = Annotated[str, Field(min_length=1, max_length=MAX_WORD)]
Text: TypeAlias = Annotated[str, Field(max_length=MAX_TEXT)]
Count: TypeAlias = Annotated[int, Field(ge=0, lt=2**63)]
Confidence: TypeAlias = Annotated[float, Field(gt=0, lt=1)]
Wait: TypeAlias = Annotated[float, Field(ge=0, le=10)]
Intervals: TypeAlias = dict[str, tuple[float, float]]
ErrorBudget: TypeAlias = dict[str, dict[str, float | None]]
ErrorCode: TypeAlias = Literal[
    "malformed", "version", "limit", "invalid", "unknown_run", "conflict", "storage"
]


class StrictFields(BaseModel):
    """The base of everything in a header: it cannot be changed, and unknown fields are refused."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class ArrayHeader(StrictFields):
    """The name, type and shape of the array in one of the frames that follow the header."""

    name: Word
    dtype: Literal["float64", "int64", "complex128"]
    shape: Annotated[tuple[Count, ...], Field(max_length=4)]


class Message(StrictFields):
    """The fields that every header has."""

    version: int = VERSION
    arrays: tuple[ArrayHeader, ...] = ()


class Settings(StrictFields):
    """How a run is to be estimated, and its first calibration."""

    calibration: dict[str, Any] | None = None
    target: Annotated[str, Field(max_length=200)] | None = None
    best_phase: bool = False
    gap: float = 0.1
    max_iterations: Count | None = None
    method: Word | None = None
    epsilon: float | Word | None = None
    window: Window | None = None
    intervals: Confidence | None = None

    @model_serializer(mode="wrap")
    def _without_unused(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Leave `best_phase` out while it is off, since a service that predates it refuses the field."""
        return {name: value for name, value in dump(self).items() if name != "best_phase" or value}

    def solving(self) -> dict[str, Any]:
        """The settings that are keyword arguments of the solver."""
        return self.model_dump(include={"gap", "max_iterations", "method", "epsilon"}, exclude_none=True)


class Record(Message):
    """A numbered part of a run, which is stored exactly once."""

    run: RunId
    seq: Count

    def body(self) -> dict[str, Any] | None:
        """What the run file keeps of the header."""
        return self.model_dump(mode="json", exclude={"type", *Record.model_fields}) or None


class Open(Record):
    """Starts a run, as its record 0."""

    type: Literal["open"] = "open"
    model: dict[str, Any]
    name: Annotated[str, Field(max_length=200)] = ""
    settings: Settings = Settings()


class BatchRecord(Record):
    """A batch of shots. Its columns are the message's arrays."""

    type: Literal["batch"] = "batch"


class Warn(Record):
    """A warning from the sender, which replaces an earlier one with the same code."""

    type: Literal["warning"] = "warning"
    code: Word
    message: Text


class Calibrate(Record):
    """The calibration that holds from the next batch on."""

    type: Literal["calibration"] = "calibration"
    calibration: dict[str, Any]

    def body(self) -> dict[str, Any]:
        return self.calibration


class Close(Record):
    """Ends a run. `total` counts the shots that were sent, and `lost` those that the sender gave up."""

    type: Literal["close"] = "close"
    total: Count
    lost: Count = 0
    outcome: Literal["completed", "interrupted", "failed"] = "completed"
    reason: Text = ""


class Request(Message):
    """A message that asks for a reply, and can safely be repeated."""

    request: Count = 0
    """A number that the reply repeats, so that the two can be matched."""


class Sync(Request):
    """Shows that a sender is alive, and asks whether its records up to `seq` have arrived."""

    type: Literal["sync"] = "sync"
    run: RunId
    seq: Count


class ListRuns(Request):
    """Asks for the list of runs, or with `run` for that one alone."""

    type: Literal["runs"] = "runs"
    run: RunId | None = None


class GetNews(Request):
    """Asks for a `State`. While its serial would be `after`, the reply waits for up to `wait` seconds."""

    run: RunId
    after: Word | None = None
    wait: Wait = 0


class GetLatest(GetNews):
    """Asks for a run's newest estimate."""

    type: Literal["latest"] = "latest"


class GetRefit(GetNews):
    """Asks for the newest estimate of a run's shots, fitted again with the changes in `refit`."""

    type: Literal["refit"] = "refit"
    refit: Refit


class GetEstimate(Request):
    """Asks for a finished estimate that covers at least the first `shots` shots."""

    type: Literal["estimate"] = "estimate"
    run: RunId
    shots: Count
    intervals: Confidence | None = None
    wait: Wait = 0


class SetWindow(Request):
    """Changes which of a run's shots are estimated."""

    type: Literal["window"] = "window"
    run: RunId
    window: Window | None


FromSender: TypeAlias = Open | BatchRecord | Warn | Calibrate | Close | Sync
Query: TypeAlias = ListRuns | GetLatest | GetRefit | GetEstimate | SetWindow
Incoming: TypeAlias = Annotated[FromSender | Query, Field(discriminator="type")]


@dataclass(frozen=True)
class RunInfo(RunSummary):
    """A run as its service sees it now: the fields of `RunSummary`, and how the run is going."""

    rate: float = 0.0
    """Shots stored per second, over the last few seconds."""
    idle: float | None = None
    """Seconds since the last batch; None if none has come since the service started."""
    window: Window | None = None
    """The latest shots or seconds that estimates use, or None if they use the whole run."""
    problem: str = ""
    """Why the service cannot store or estimate the run at present. It is empty if all is well."""


class EstimateHeader(BaseModel):
    """The part of an estimate that is not an array. A log-likelihood or a gap may be infinite."""

    model_config = ConfigDict(frozen=True, ser_json_inf_nan="strings")

    model: dict[str, Any]
    """Without the fields that were added after the first release, whose clients would refuse them."""
    whole_model: dict[str, Any] | None = None
    """With those fields, if any of them is in use."""
    shots: int
    log_likelihood: float
    gap: float
    converged: bool
    iterations: int
    evaluations: int
    window: Window | None
    metrics: dict[str, float]
    undetermined: tuple[str, ...]
    intervals: Intervals
    confidence: float | None
    bias: dict[str, float]
    warnings: tuple[Notice, ...]
    anytime: bool = False
    """Whether `intervals` hold at all looks. A service that does not say has only plain ones."""
    other_intervals: Intervals = Field(default_factory=dict)
    """Those of the other kind, if both were worked out."""
    error_budget: ErrorBudget = Field(default_factory=dict)
    target_name: str = ""
    assumptions: dict[str, float] | None = None

    def plain_first(self) -> "EstimateHeader":
        """This header with the plain intervals in `intervals`, if it has them."""
        if not (self.anytime and self.other_intervals):
            return self
        swapped = {"intervals": self.other_intervals, "other_intervals": self.intervals, "anytime": False}
        return self.model_copy(update=swapped)


class Reply(Message):
    # Later versions may add to a reply.
    model_config = ConfigDict(extra="ignore", allow_inf_nan=True, ser_json_inf_nan="strings")

    request: int | None = None


class Ack(Reply):
    """Confirms that the records up to `seq` are on disk. `missing` asks for the later ones again."""

    type: Literal["ack"] = "ack"
    run: RunId
    seq: int
    shots: int
    missing: bool = False


class Refusal(Reply):
    """Says why a message was not accepted."""

    type: Literal["error"] = "error"
    code: ErrorCode
    message: str
    run: RunId | None = None
    seq: int | None = None


class Runs(Reply):
    """The reply to `ListRuns` and `SetWindow`."""

    type: Literal["runs"] = "runs"
    runs: tuple[RunInfo, ...]


class Pending(Reply):
    """Says that the estimate is not finished yet, so the client should ask again."""

    type: Literal["pending"] = "pending"


class State(Reply):
    """A run with its estimate. A client turns it into a `Snapshot`."""

    type: Literal["state"] = "state"
    run: RunInfo
    serial: str = ""
    final: bool = False
    covered: int = 0
    estimate: EstimateHeader | None = None
    intervals: Intervals = Field(default_factory=dict)
    target_rotation: Rotation | None = None
    interval_shots: int = 0
    confidence: float | None = None
    anytime: bool = False
    error_budget: ErrorBudget = Field(default_factory=dict)
    history_confidence: float | None = None
    history_anytime: bool = False
    history_pending: bool = False


Outgoing: TypeAlias = Annotated[Ack | Refusal | Runs | Pending | State, Field(discriminator="type")]


class Refused(Exception):
    """Raised inside the service, which then sends a `Refusal` to whoever sent the message."""

    def __init__(self, code: ErrorCode, message: str) -> None:
        super().__init__(message)
        self.code: ErrorCode = code
