"""The stream's messages over a pipe. Unlike a socket, a pipe is closed to the other users of the PC."""

from typing import IO

from tomo_daq.stream.protocol.wire import Frames

_MARK = b"tomo-daq frames:"


def write_frames(pipe: IO[bytes], frames: Frames) -> None:
    """Write a line with the frames' lengths, and then the frames."""
    pipe.write(b" ".join([b"\n" + _MARK, *(b"%d" % len(frame) for frame in frames)]) + b"\n")
    pipe.writelines(frames)
    pipe.flush()


def read_frames(pipe: IO[bytes]) -> list[bytes]:
    """Wait for the next frames. Raises `EOFError` if the other process has closed the pipe or died."""
    # Skip anything else, such as what was printed while the other interpreter started.
    while not (line := pipe.readline()).startswith(_MARK):
        if not line:
            raise EOFError
    lengths = [int(word) for word in line.removeprefix(_MARK).split()]
    frames = [pipe.read(length) for length in lengths]
    if list(map(len, frames)) != lengths or not line.endswith(b"\n"):
        raise EOFError
    return frames
