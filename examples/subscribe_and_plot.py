"""Plot a second of a live stream. Needs matplotlib and pandas.

python subscribe_and_plot.py tcp://127.0.0.1:7701 feeder-1 feeder-1.png
"""

import sys

import pandas

from asbc_stream import subscribe_blocking

endpoint, name, picture = sys.argv[1:]

blocks = []
with subscribe_blocking(endpoint, name) as subscription:
    for block in subscription:
        # Start again after a gap, so that the plot draws no line across it.
        blocks = [*blocks, block] if blocks and block.continues(blocks[-1]) else [block]
        if sum(map(len, blocks)) >= block.rate:
            break

table = pandas.concat(block.to_dataframe() for block in blocks)
phasors = table.select_dtypes("complex").columns
table[phasors] = table[phasors].abs()
title = f"{name}, from {table.index[0]:%Y-%m-%d %H:%M:%S.%f} UTC"
table.index = (table.index - table.index[0]).total_seconds().rename("seconds")
axes = table.plot(subplots=True, legend=False, title=title, figsize=(10, 8), linewidth=0.8)
for plot, channel in zip(axes, block.channels, strict=True):
    plot.set_ylabel(f"{channel.name}\n{channel.unit}")
    plot.ticklabel_format(useOffset=False)
axes[0].figure.savefig(picture)
print(f"plotted {len(table)} samples in {picture}")
