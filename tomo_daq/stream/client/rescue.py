"""Saving what a sender could not deliver."""

import tempfile
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from tomo_daq.models.base import Model
from tomo_daq.runs.writer import WRITE_ERRORS, RunWriter, create_run_file, explain_write_error
from tomo_daq.stream.client.outbox import EncodedRecord
from tomo_daq.stream.protocol.keys import StrPath
from tomo_daq.stream.protocol.messages import BatchRecord, Calibrate, Close, Open, Warn
from tomo_daq.stream.protocol.wire import Frames, decode_incoming


def rescue(
    folder: StrPath | None, model: Model, open_frames: Frames, records: Sequence[EncodedRecord], why: str
) -> str:
    """Write the records to a run file of their own, and say in a sentence where they are.

    The records keep their numbers, so any that the service did store can be told from the rest.
    """
    try:
        place = Path(tempfile.mkdtemp(prefix="tomo-daq-undelivered-") if folder is None else folder)
        place.mkdir(parents=True, exist_ok=True)
        first, arrays = decode_incoming(open_frames)
        assert isinstance(first, Open)
        settings = first.settings.model_dump(mode="json")
        path = create_run_file(place, first.run, first.name, model, settings, arrays)
        with closing(RunWriter(path)) as writer:
            total = 0
            for encoded in records:
                record, arrays = decode_incoming(encoded.frames)
                total += encoded.shots
                if isinstance(record, BatchRecord | Warn | Calibrate | Close):
                    writer.append(record.seq, record.type, total, record.body(), arrays)
            writer.set_outcome("undelivered", why)
            writer.commit()
    except WRITE_ERRORS as error:
        cause = explain_write_error(Path(folder or tempfile.gettempdir()), error)
        return f"They could not be saved either ({cause}), and remain in this sender's undelivered()"
    return f"They are saved in {path}"
