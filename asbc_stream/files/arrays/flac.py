"""FLAC, and the rarer codings of WAV, through libsndfile. Samples are read as counts."""

from collections.abc import Iterator

import numpy as np

from asbc_stream.block import Block
from asbc_stream.errors import FileError
from asbc_stream.extras import require
from asbc_stream.files.arrays.audio_rate import audio_rate
from asbc_stream.files.description import describe, parse_description, timed_blocks
from asbc_stream.files.reading.request import Request, block_rows, warn
from asbc_stream.files.text import printable
from asbc_stream.files.writing.output import Output
from asbc_stream.files.writing.staging import Run, Staging

_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_24": 24, "PCM_32": 32}  # other codings decode to 16
_MAX_CHANNELS = 8
_MAX_RATE_HZ = 655_350


def read_blocks(request: Request) -> Iterator[Block]:
    soundfile = require("soundfile", "formats", f"reading {request.path.name}")
    try:
        with request.path.open("rb") as file, soundfile.SoundFile(file) as sound:
            request.check_channels(sound.channels)
            bits = _BITS.get(sound.subtype, 16)
            dtype = np.dtype("int16" if bits <= 16 else "int32")
            floating = sound.subtype in ("FLOAT", "DOUBLE")

            def chunks() -> Iterator[np.ndarray]:
                done, rows = 0, block_rows(sound.channels)
                while len(chunk := sound.read(rows, "float64" if floating else dtype.name, True)):
                    yield chunk if floating else chunk >> (8 * dtype.itemsize - bits)
                    done += len(chunk)
                    request.progress(done / sound.frames)
                if done < sound.frames:
                    request.warn(f"ends after {done:,} of the {sound.frames:,} samples declared")

            note = parse_description(sound.comment.encode(), sound.frames)
            if note and len(note.channels) == sound.channels:
                yield from note.blocks(chunks())
            else:
                yield from timed_blocks(chunks(), [Run(0, sound.samplerate, sound.frames)])
    except soundfile.LibsndfileError as problem:
        raise request.error(f"damaged, cut short or not audio: {problem.error_string}") from problem


def write_staged(staging: Staging, output: Output) -> None:
    """Counts of up to 24 bits. Anything else would be rounded, so it is refused."""
    soundfile = require("soundfile", "formats", "writing FLAC")
    path, width = output.next_path(), len(staging.channels)
    peak = np.inf
    if staging.dtype.kind in "iu":
        peak = max(max(int(b.samples.max()), ~int(b.samples.min())) for b in staging.blocks())
    if peak >= 1 << 23 or width > _MAX_CHANNELS or staging.staged[0].rate > _MAX_RATE_HZ:
        raise FileError(
            printable(
                f"cannot write {path}: FLAC holds up to {_MAX_CHANNELS} channels of 24-bit "
                f"integers at up to {_MAX_RATE_HZ:,} Hz; use .wav or .parquet"
            )
        )
    bits = 16 if peak < 1 << 15 else 24
    rate, lost = audio_rate(staging)
    file = output.create(path)
    try:
        with soundfile.SoundFile(
            file.fileno(), "w", rate, width, f"PCM_{bits}", format="FLAC", closefd=False
        ) as sound:
            sound.comment = describe(staging).decode()
            for block in staging.blocks():
                sound.write(block.samples.astype(np.int32) << (32 - bits))
    except soundfile.LibsndfileError as problem:
        raise output.failure(OSError(problem.error_string)) from problem
    if lost:
        warn(path, lost)
