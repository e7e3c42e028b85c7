"""Acquiring into a service, a run at a time."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, Unpack
from urllib.parse import urlsplit

from qcodes.instrument import Instrument, InstrumentBaseKWArgs
from qcodes.parameters import Parameter

from tomo_daq.analysis.estimate import Estimate
from tomo_daq.analysis.stopping import acquire_until, judge
from tomo_daq.analysis.uncertainty.claims import Claim
from tomo_daq.errors import InputError, InstrumentError
from tomo_daq.estimation.window import Window
from tomo_daq.stream import Client, Sender, private_service
from tomo_daq.stream.protocol.endpoint import DEFAULT_ENDPOINT, parse_endpoint
from tomo_daq.stream.protocol.keys import StrPath
from tomo_daq.view import LiveView, live_view
from tomo_daq_drivers.estimator.columns import EstimatorColumns
from tomo_daq_drivers.estimator.conditions import RunConditions
from tomo_daq_drivers.estimator.readings import UNSNAPSHOTTED, EstimatorParameter
from tomo_daq_drivers.estimator.sink import EstimatorSink
from tomo_daq_drivers.integers import as_integer
from tomo_daq_drivers.source import ShotSource

DEFAULT_PORT = parse_endpoint(DEFAULT_ENDPOINT).port
_POLL_SECONDS = 0.02
_LAST_FRAME_SECONDS = 5.0
"""The longest that `close` waits for an open page to receive the last result."""


class LiveEstimator(EstimatorColumns):
    """Streams a driver's shots to a service, and shows the estimate as parameters.

    It holds one estimate at a time. `acquire`, `refresh` and `stop` replace it; reading a parameter does not,
    except for `acquisition`. So `dond(sweep, *tomo.columns())` takes a run of its own at each point.

    Args:
        address: The host of a service, or its whole endpoint. With None, a private one is started.
        source: The driver, or its name, which is looked up at each use.
        runs: The private service's folder for the raw runs. By default it is a temporary one.
        keys: This client's key file, for a service that needs one.
        timeout: Seconds to wait for a service that is silent.
        view: Serve the live page until the instrument closes, and print its address. True takes a free
            port, and a number is the port to take.
        browser: Serve the page, and also open it in this computer's browser.
    """

    def __init__(
        self,
        name: str,
        address: str | None = None,
        port: int = DEFAULT_PORT,
        *,
        source: ShotSource | str,
        runs: StrPath | None = None,
        keys: StrPath | None = None,
        timeout: float = 60.0,
        view: bool | int = False,
        browser: bool = False,
        **kwargs: Unpack[InstrumentBaseKWArgs],
    ) -> None:
        if (keys if address is None else runs) is not None:
            raise InputError("`runs` is for a private service, and `keys` for one at an `address`")
        if not isinstance(view, int) or not isinstance(browser, bool):
            raise InputError(
                f"`view` must be True, False or a port, and `browser` True or False, not {view!r:.40} and "
                f"{browser!r:.40}"
            )
        super().__init__(name, **kwargs)
        self._source, self._keys, self._timeout = source, keys, timeout
        self._live: tuple[EstimatorSink, ShotSource, ExitStack] | None = None
        self._last_run = ""
        self.acquisition: Parameter = self.add_parameter(
            "acquisition",
            EstimatorParameter,
            label="Acquisition time",
            unit="s",
            get_cmd=self._timed,
            **UNSNAPSHOTTED,
        )
        """Reading it calls `acquire`. In a sweep it goes before the parameters that show the result."""
        with ExitStack() as stack:
            if address is None:
                service = stack.enter_context(private_service(runs))
                address, runs = service.endpoint, service.runs
            self.endpoint = str(parse_endpoint(address if "://" in address else f"{address}:{port}"))
            """For `tomo-daq view --from`, `live_view` or a `Client`."""
            self.runs = runs
            """The private service's folder; None for a service elsewhere."""
            with Client(self.endpoint, keys=keys, timeout=timeout) as client:
                client.runs()
            self._figure_names()
            self._processes = stack
            self.view: LiveView | None = None
            """The live page that this instrument serves, if it serves one."""
            if view is not False or browser:
                page = self.open_view(port=0 if isinstance(view, bool) else view, browser=browser)
                print(f"Live view of {name}: {page.url}", flush=True)
            self._processes = stack.pop_all()
        self.metadata.update(endpoint=self.endpoint, runs=runs and str(runs))

    def __getattr__(self, key: str) -> Any:
        # The source may have been loaded or calibrated since its figures were last looked for.
        if not key.startswith("_") and "_processes" in self.__dict__ and key not in self.parameters:
            with suppress(InputError):  # `columns` and `acquire` report a figure with an unusable name.
                self._figure_names()
        return super().__getattr__(key)

    def open_view(self, *, port: int = 0, browser: bool = True) -> LiveView:
        """Serve the live page until the instrument closes. If it is being served already, use that one.

        Args:
            port: The page's port. With 0, a free one is taken.
            browser: Whether to open the page in this computer's browser.

        Returns:
            The view, which a notebook shows as a link.

        Raises:
            InputError: The port is in use.
        """
        view = self.view
        if view is None or not view.running or port not in (0, urlsplit(view.url).port):
            self.view = self._processes.enter_context(live_view(self.endpoint, port=port, keys=self._keys))
            if view is not None:
                view.close()
            view = self.view
        if browser:
            view.open()
        return view

    def acquire(self, shots: int | None = None) -> Estimate:
        """Take a new run of at least `shots` shots, by default `shots_per_run`, and hold its estimate."""
        shots = self.shots_per_run() if shots is None else as_integer(shots)
        self.shots_per_run.validate(shots)
        width, figure, level = self.interval_width(), self.interval_figure(), self._level()
        if width is not None and self.parameters[figure] not in self.columns():
            raise InputError(f"this measurement has no {figure}: set a target, or another interval_figure")
        claim = self.claim()
        if width is not None and claim is not None:
            raise InputError("set either interval_width or claim, so that it is clear when to stop")
        self._check_claim()
        source = self._idle_source()
        if (width is None and claim is None) or level is None:
            with self._new_run(source) as run:
                source.stream(run, shots)
            return self._conclude(run, run.sender.estimate(intervals=level))
        with self._new_run(source) as run, source.one_acquisition():

            def take(more: int) -> Estimate:
                source.stream(run, more)
                return run.sender.estimate(intervals=level)

            estimate = acquire_until(
                take,
                width=width,
                claim=claim,
                max_shots=self.max_shots(),
                figure=figure,
                confidence=level,
                first=shots,
            )
        return self._conclude(run, estimate)

    def start(self) -> None:
        """Stream into a new run in the background until `stop`. Call `refresh` to read it meanwhile."""
        self._check_claim()
        source = self._idle_source()
        with ExitStack() as stack:
            run = stack.enter_context(self._new_run(source, window=self._window, intervals=self._level()))
            source.start(run)
            # A station may close the source first, which stops it too.
            stack.callback(lambda: source.stop() if Instrument.is_valid(source) else None)
            self._live = run, source, stack.pop_all()

    def refresh(self) -> Estimate:
        """Hold the estimate of all shots since `start`, or of the window. Raises a fault of the source.

        Except with a window, its intervals stay valid however often you refresh and whenever you stop.
        """
        run, source, _ = self._started()
        while source.acquiring and not run.sender.shots:
            time.sleep(_POLL_SECONDS)
        if not source.acquiring:
            return self.stop()
        estimate = self._watched_estimate(run)
        self._hold(run.held_estimate(estimate))
        return estimate

    def stop(self) -> Estimate:
        """End the run from `start`, and hold its last estimate. Raises a fault that ended it earlier."""
        run = self._end()
        return self._conclude(run, self._watched_estimate(run))

    def get_idn(self) -> dict[str, str | None]:
        """Return the identification that QCoDeS puts in a snapshot."""
        return {"vendor": "tomo-daq", "model": "LiveEstimator", "serial": None, "firmware": None}

    def close(self) -> None:
        """End a background run, the view and the private service, if there are any. The source stays open."""
        # QCoDeS strips the attributes on closing, and may close twice.
        with ExitStack() as stack:
            stack.callback(super().close)
            stack.enter_context(self.__dict__.get("_processes", ExitStack()))
            if self.__dict__.get("_live") is not None:
                self._end()
            if (view := self.__dict__.get("view")) is not None and self._last_run:
                view.wait_until_shown(self._last_run, _LAST_FRAME_SECONDS)

    def _find_source(self) -> ShotSource:
        source: object = self._source
        if isinstance(source, str) and Instrument.exist(source):
            source = Instrument.find_instrument(source)
        if not isinstance(source, ShotSource):
            raise InputError(
                f"the source of {self.name} must be a loaded tomo-daq driver, not {source!r:.60}"
            )
        # QCoDeS refers to instruments only weakly, so one that is known only by name could vanish.
        self._kept = source
        return source

    def _figure_names(self) -> list[str]:
        """Add the figures of the source's model as parameters, if it has a model yet, and name them all."""
        try:
            figures = self._model().space.figures()
        except Exception:  # noqa: BLE001 - a source may not be ready yet; `acquire` raises the cause
            figures = {}
        self._add_figures(figures)
        return self._figures

    def _check_claim(self) -> None:
        """Refuse, before any shot is taken, a claim about a figure that the run will not have."""
        if self.claim() is not None:
            figure = Claim.parse(self.claim()).figure
            if figure not in {column.name for column in self.columns()} & set(self._figures):
                raise InputError(f"this measurement has no {figure}: set a target, or another claim")

    def _watched_estimate(self, run: EstimatorSink) -> Estimate:
        """A run from `start` has no fixed number of shots, so even its last intervals are anytime ones."""
        level = self._level()
        estimate = run.sender.estimate(intervals=level)
        if level is not None and self.claim() is not None and estimate.window is None:
            return judge(estimate, Claim.parse(self.claim()), level)
        return estimate.preferring(anytime=True) if estimate.anytime_intervals else estimate

    def _idle_source(self) -> ShotSource:
        source = self._find_source()
        if self._live is not None or source.acquiring:
            busy = source if self._live is None else self
            raise InstrumentError(f"{busy.name} is already acquiring: call {busy.name}.stop() first")
        return source

    @contextmanager
    def _new_run(self, source: ShotSource, **options: Any) -> Iterator[EstimatorSink]:
        # Whatever goes wrong from here on, the last run's state must not pass for this one's.
        self._hold(None)
        options |= {"name": self.run_name(), "target": self.target(), "gap": self.max_gap()}
        options["best_phase"] = self._rotates_target()
        if self.view is not None:  # The page shows intervals only for a run that asks for live ones.
            options["intervals"] = self._level()
        model, calibration = source.measurement_model(), source.calibration_record()
        self._add_figures(model.space.figures())
        conditions = RunConditions.now(self, source)
        with Sender(self.endpoint, model, keys=self._keys, timeout=self._timeout, **options) as sender:
            self._last_run = sender.id
            try:
                yield EstimatorSink(sender, calibration, conditions)
            except BaseException as error:
                error.add_note(f"The {sender.shots:,} shots taken so far are in the run {sender.id}.")
                raise

    def _started(self) -> tuple[EstimatorSink, ShotSource, ExitStack]:
        if self._live is None:
            raise InstrumentError(f"{self.name} has no run in the background: call start() first")
        return self._live

    def _end(self) -> EstimatorSink:
        run, _, stack = self._started()
        self._live = None
        self._hold(None)
        stack.close()
        return run

    def _conclude(self, run: EstimatorSink, estimate: Estimate) -> Estimate:
        self._hold(run.held_estimate(estimate))
        for notice in estimate.warnings:
            self.log.warning("%s", notice)
        return estimate

    def _timed(self) -> float:
        began = time.perf_counter()
        self.acquire()
        return time.perf_counter() - began

    def _apply_window(self, window: Window | None) -> None:
        if self._live is not None:
            self._live[0].sender.set_window(window)
