from dataclasses import replace

import numpy as np
import pytest

from asbc_stream import AsbcWarning, Sensor, TriggerSettings
from tests.archive.recordings import SECOND, T0, joined, signal, within_bound
from tests.cluster.test_serving import deliver, member, stored


def test_a_time_recorded_twice_gives_one_recording_and_its_trend(joining):
    first = signal(4)
    second = replace(first, samples=-first.samples)
    first.samples[1600:1760] //= 3
    with member(joining) as hub:
        for source in (first, second):
            with Sensor("f", hub.listen, rmse=20, triggers=TriggerSettings()) as sensor:
                deliver(sensor, source)
    archive = stored(joining)
    for overlap, source, kinds in (("last", second, 1), ("first", first, 2)):
        with pytest.warns(AsbcWarning, match="more than once"):
            blocks = list(archive.read("f", overlap=overlap))
        assert len(joined(blocks)) == len(source) and within_bound(blocks, source)
        assert len({block.bounds[0].kind for block in blocks}) == kinds
    assert np.abs(archive.trend("f", T0, T0 + 4 * SECOND, 4).low[:, 0] - 7071).max() < 20
