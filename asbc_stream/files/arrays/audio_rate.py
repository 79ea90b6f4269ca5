"""What the header of a WAV or FLAC file can say of a recording."""

from asbc_stream.channel import numbered_channels
from asbc_stream.files.writing.staging import Staging, breaks


def audio_rate(staging: Staging) -> tuple[int, str]:
    """The whole rate that an audio header holds, and what other programs will not see."""
    runs = staging.runs()
    rate = max(1, round(runs[0].rate))
    hidden = {
        "the names and units": staging.channels != numbered_channels(len(staging.channels)),
        "the start time": runs[0].start_ns != 0,
        f"the exact rate ({runs[0].rate:.10g} Hz, not {rate})": rate != runs[0].rate,
        f"{breaks(runs)} (the samples are joined)": len(runs) > 1,
    }
    lost = ", ".join(what for what, applies in hidden.items() if applies)
    return rate, lost and f"only asbc will see {lost}"
