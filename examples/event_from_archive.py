"""Save the waveform of a stream's latest sag as CSV. The concentrator may be running. Needs pandas.

python event_from_archive.py archive feeder-1 sag.csv
"""

import sys

import pandas

from asbc_stream import Archive

directory, name, out = sys.argv[1:]

archive = Archive(directory)
events = archive.events(name, kinds=["sag"])
if not events:
    sys.exit(f"{name} has had no sag")
event = events[-1]

# These are the sensor's exact samples once it has uploaded them, and the coded ones until then.
blocks = list(archive.read(name, event.start_ns, event.end_ns))
if not blocks:
    sys.exit("the samples of the latest sag have not arrived")
exact = all(bound.kind == "lossless" for block in blocks for bound in block.bounds)

table = pandas.concat(block.to_dataframe() for block in blocks)
table.to_csv(out)
print(f"sag on {event.channel}: {len(table)} {'exact' if exact else 'coded'} samples in {out}")
