"""The limits of the stream. docs/reference/protocol.md states them for other senders."""

MIB = 2**20

MAX_MESSAGE_BYTES = 16 * MIB
"""All frames together. An eight-qubit table of counts takes 13 MiB."""
MAX_FRAME_BYTES = 2 * MAX_MESSAGE_BYTES
"""Past this, ZeroMQ drops the connection without reading the frame, so no refusal can be sent."""
MAX_HEADER_BYTES = 4 * MIB
MAX_ARRAYS = 8
MAX_NESTING = 32
MAX_DIMENSION = 256
"""Eight qubits."""
MAX_OPEN_RUNS = 32
MAX_WAITING = 256
"""Requests that the service is holding until it has an answer."""
MAX_LISTED_RUNS = 500
MAX_TEXT = 2000
"""Characters in a warning or a reason."""
MAX_REPLY_BYTES = 256 * MIB
