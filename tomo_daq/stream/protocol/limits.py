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
MAX_WORD = 64
"""Characters in the name of an array or the code of a warning."""
MAX_TEXT = 2000
"""Characters in a warning or a reason."""
MAX_REPLY_BYTES = 256 * MIB

MAX_REFITS = 4
"""Refits that are being computed. Each is a process."""
MAX_KEPT_REFITS = 16
"""These include the finished ones, of which only the result is kept."""
MAX_REFIT_DIMENSION = 64
"""A run whose own dimension is larger may be refitted up to that."""
MAX_JOINT_REFIT_DIMENSION = 144
"""The same for a state of several modes, where 64 would be a cutoff of only 7 for two. This allows 11."""
MAX_REFIT_FILE_BYTES = 4096 * MIB
"""About 250 million homodyne shots. Bytes bound the work, since one table of counts can hold any number."""
MAX_REFIT_MEMORY_BYTES = 1024 * MIB
REFIT_KEPT_SECONDS = 30.0
"""A refit that nobody has asked for in this time is dropped."""
REFIT_HELD_SECONDS = 3.0
"""After this time without being asked for, a refit gives its place to another that needs it."""
