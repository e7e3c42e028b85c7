"""The remote command language: as much of it as a sequence-mode client needs."""

import math
import re
import time
from collections.abc import Callable, Collection

from tomo_daq_simulators.lecroy.scope import Scope
from tomo_daq_simulators.lecroy.waveform import MODEL, encode

INPUT_BUFFER_BYTES = 256
_SHORT_NAMES = {
    "COMM_HEADER": "CHDR",
    "COMM_FORMAT": "CFMT",
    "COMM_ORDER": "CORD",
    "WAVEFORM_SETUP": "WFSU",
    "TRACE": "TRA",
    "VOLT_DIV": "VDIV",
    "OFFSET": "OFST",
    "COUPLING": "CPL",
    "TIME_DIV": "TDIV",
    "TRIG_DELAY": "TRDL",
    "TRIG_MODE": "TRMD",
    "TRIG_SELECT": "TRSE",
    "TRIG_LEVEL": "TRLV",
    "TRIG_SLOPE": "TRSL",
    "SEQUENCE": "SEQ",
    "WAVEFORM": "WF",
}
_LONG_NAMES = {short: long for long, short in _SHORT_NAMES.items()}
_PER_CHANNEL = {"TRA", "VDIV", "OFST", "CPL", "WF", "TRLV", "TRSL"}
_UNITS = {"VDIV": " V", "OFST": " V", "TRLV": " V", "TDIV": " S", "TRDL": " S"}
_PREFIXES = {"": 1.0, "K": 1e3, "M": 1e-3, "U": 1e-6, "N": 1e-9, "P": 1e-12}
_SOURCES = ("C1", "C2", "C3", "C4", "EX")
_TIMEBASES = [float(f"{digit}e{power}") for power in range(-9, -2) for digit in (1, 2, 5)]
_SAMPLE_RATES = [1e7, 2.5e7, 5e7, 1e8, 2.5e8, 5e8, 1e9, 2.5e9]


class _Skipped(Exception):
    """The command is dropped without a reply, and leaves `code` in an error register."""

    def __init__(self, register: str, code: int) -> None:
        self.register, self.code = register, code


class Interpreter:
    """Carries out the oscilloscope's remote commands on a `Scope`, and keeps its error registers."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._headers, self._width, self._order = "SHORT", "BYTE", "HI"
        self._path = "C1"
        self._registers = {"CMR": 0, "EXR": 0, "*ESR": 128}

    def execute(self, message: bytes) -> bytes | None:
        """The answers to a message's queries, or None if there are none."""
        answers = []
        for command in re.findall(
            r"(?:'[^']*'|[^;])+", message[:INPUT_BUFFER_BYTES].decode("latin-1").upper()
        ):
            try:
                answer = self._command(command.strip()) if command.strip() else None
            except _Skipped as error:
                self._registers[error.register] = error.code
                self._registers["*ESR"] |= 32 if error.register == "CMR" else 16
            else:
                answers += [] if answer is None else [answer]
        return b";".join(answers) if answers else None

    def _command(self, command: str) -> bytes | None:
        match = re.fullmatch(r"(?:(\w+):)?([\w*]+)(\?)?\s*(.*)", command, re.S)
        if match is None:
            raise _Skipped("CMR", 1)
        path, name, is_query, text = match.groups()
        name = _SHORT_NAMES.get(name, name)
        if path is not None and path not in _SOURCES:
            raise _Skipped("CMR", 2)
        self._path = path or self._path
        if self._path == "EX" and name in _PER_CHANNEL - {"TRLV", "TRSL"}:
            raise _Skipped("CMR", 2)
        self._scope.advance()
        if not is_query:
            if name in self._scope.faults.refused:
                raise _Skipped("EXR", 22)
            self._set(name, text)
            return None
        answer = self._waveform(text or "ALL") if name == "WF" else self._ask(name, text).encode()
        if self._headers == "OFF" and not self._scope.faults.always_headers:
            return answer
        header = _LONG_NAMES.get(name, name) if self._headers == "LONG" else name
        header = f"{self._path}:{header}" if name in _PER_CHANNEL else header
        return b"%b %b%b" % (header.encode(), answer, _UNITS.get(name, "").encode())

    def _ask(self, name: str, text: str) -> str:
        scope, channel = self._scope, self._scope.channels.get(self._path, self._scope.channels["C1"])
        if name in self._registers:
            value, self._registers[name] = self._registers[name], 0
            return str(value)
        if name == "INR":
            value, scope.events = scope.events, 0
            return str(value)
        if name == "VBS" and text.replace(" ", "") == "'RETURN=APP.ACQUISITION.HORIZONTAL.SAMPLINGRATE'":
            return f"{scope.actual_rate:.0f}"
        switch = "ON" if scope.sequence_on else "OFF"
        answers = {
            "*IDN": f"LECROY,{MODEL.removeprefix('LECROY')},SIM0001,9.1.0",
            "*OPC": "1",
            "CHDR": self._headers,
            "CFMT": f"DEF9,{self._width},BIN",
            "CORD": self._order,
            "WFSU": "SP,0,NP,0,FP,0,SN,0",
            "TRA": "ON" if channel.shown else "OFF",
            "VDIV": _engineering(channel.scale),
            "OFST": _engineering(channel.offset),
            "CPL": channel.coupling,
            "TDIV": _engineering(scope.timebase),
            "TRDL": _engineering(scope.delay),
            "TRMD": scope.mode,
            "TRSE": f"EDGE,SR,{scope.trigger_source},HT,OFF",
            "TRLV": _engineering(scope.trigger_levels.get(self._path, 0.0)),
            "TRSL": scope.trigger_slopes.get(self._path, "POS"),
            "SEQ": f"{switch},{scope.segments},{_engineering(scope.points - 2)}",
        }
        if name not in answers:
            raise _Skipped("CMR", 1)
        return answers[name]

    def _waveform(self, part: str) -> bytes:
        _word(part, ("ALL", "DESC", "TIME", "DAT1"))
        scope = self._scope
        if scope.memory is None or self._path not in scope.memory.codes:
            raise _Skipped("EXR", 22)
        block = encode(
            scope.memory, self._path, word=self._width == "WORD", little_endian=self._order == "LO", part=part
        )
        return part.encode() + b"," + block

    def _set(self, name: str, text: str) -> None:
        scope, path = self._scope, self._path
        channel = scope.channels.get(path)
        values = [value.strip() for value in text.split(",")] + ["", ""]
        first = values[0]
        actions: dict[str, Callable[[], object]] = {
            "*CLS": self._clear,
            "CHDR": lambda: setattr(self, "_headers", _word(first, ("OFF", "SHORT", "LONG"))),
            "CFMT": lambda: setattr(self, "_width", _word(values[1], ("BYTE", "WORD"))),
            "CORD": lambda: setattr(self, "_order", _word(first, ("HI", "LO"))),
            "WFSU": lambda: [_word(value, ("0",)) for value in values[1:-2:2]],
            "TRA": lambda: setattr(channel, "shown", _word(first, ("ON", "OFF")) == "ON"),
            "VDIV": lambda: setattr(channel, "scale", min(max(_number(first), 0.002), 1.0)),
            "OFST": lambda: setattr(channel, "offset", min(max(round(_number(first), 4), -10), 10)),
            "CPL": lambda: setattr(channel, "coupling", _word(first, ("D50", "D1M", "A1M", "GND"))),
            "TDIV": lambda: setattr(scope, "timebase", _nearest(_number(first), _TIMEBASES)),
            "TRDL": lambda: setattr(scope, "delay", min(max(_number(first), -1), 5 * scope.timebase)),
            "TRSE": lambda: setattr(scope, "trigger_source", _word(values[2], _SOURCES)),
            "TRLV": lambda: scope.trigger_levels.update({path: _number(first)}),
            "TRSL": lambda: scope.trigger_slopes.update({path: _word(first, ("POS", "NEG"))}),
            "SEQ": lambda: self._sequence(first, values[1]),
            "TRMD": lambda: (
                scope.stop() if first == "STOP" else scope.arm(_word(first, ("SINGLE", "NORM", "AUTO")))
            ),
            "FRTR": lambda: scope.arm("SINGLE", forced=True),
            "WAIT": lambda: self._wait(_number(first or "10")),
            "VBS": lambda: self._automation(text),
        }
        if name not in actions:
            raise _Skipped("CMR", 1)
        actions[name]()

    def _clear(self) -> None:
        self._registers = dict.fromkeys(self._registers, 0)
        self._scope.events = 0

    def _sequence(self, switch: str, count: str) -> None:
        self._scope.sequence_on = _word(switch, ("ON", "OFF")) == "ON"
        if count:
            self._scope.requested_segments = int(min(max(_number(count), 2), 65_535))

    def _wait(self, seconds: float) -> None:
        deadline = time.monotonic() + min(seconds, 10)
        while self._scope.mode == "SINGLE" and time.monotonic() < deadline:
            time.sleep(0.002)
            self._scope.advance()

    def _automation(self, text: str) -> None:
        match = re.fullmatch(r"'APP\.ACQUISITION\.HORIZONTAL\.(MAXIMIZE|SAMPLERATE)\s*=\s*(.*)'", text)
        if match is None:
            raise _Skipped("EXR", 26)
        if match[1] == "SAMPLERATE":
            self._scope.sample_rate = _nearest(_number(match[2]), _SAMPLE_RATES)


def _word(text: str, choices: Collection[str]) -> str:
    if text not in choices:
        raise _Skipped("CMR", 5) if text else _Skipped("EXR", 27)
    return text


def _number(text: str) -> float:
    match = re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d\d?)?)\s*([KMUNP]?)[VS]?", text)
    if match is None:
        raise _Skipped("CMR", 3) if text else _Skipped("EXR", 27)
    return float(match[1]) * _PREFIXES[match[2]]


def _nearest(value: float, choices: list[float]) -> float:
    return min(choices, key=lambda choice: abs(math.log(max(value, 1e-30) / choice)))


def _engineering(value: float) -> str:
    power = 3 * math.floor(math.log10(abs(value)) / 3 + 1e-9) if abs(value) > 1e-15 else 0
    return f"{value / 10**power:.6G}" + (f"E{power:+d}" if power else "")
