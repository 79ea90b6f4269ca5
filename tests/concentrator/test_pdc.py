import asyncio
import contextlib
import socket
from dataclasses import replace

import numpy as np
import pytest

from asbc_stream import (
    Block,
    Channel,
    Coding,
    Decoder,
    Encoder,
    LinkError,
    SettingsError,
    StreamError,
)
from asbc_stream.concentrator import pdc
from asbc_stream.files import read
from asbc_stream.protocols.c37118.frame import Kind
from asbc_stream.protocols.c37118.sender import Sender
from asbc_stream.sources import (
    Event,
    SimulatedPmu,
    SimulatedPmuSettings,
    Simulator,
    SimulatorSettings,
)
from tests.protocols import tshark, wire
from tests.protocols.test_c37118 import receive

STOP, START, SEND_HEADER, SEND_CFG1, SEND_CFG2, SEND_CFG3 = range(1, 7)
PMU = SimulatedPmu(
    SimulatedPmuSettings(
        rate=60, line_frequency=60, start_ns=wire.SECOND * wire.NS, events=(Event("fault", 0.2),)
    )
)


class Served:
    def __init__(self):
        self.publish, self.port, self._writers = {}, 0, []

    def watch(self, name, callback):
        self.publish[name] = callback
        return lambda: self.publish.pop(name)

    async def connect(self, *commands, idcode=7, **options):
        reader, writer = await asyncio.open_connection("127.0.0.1", self.port, **options)
        self._writers.append(writer)
        await self.ask(reader, writer, *commands, idcode=idcode)
        return reader, writer

    async def ask(self, reader, writer, *commands, idcode=7):
        """Returns once the server has dealt with the commands, which must need no answer yet."""
        if commands:
            writer.write(b"".join(wire.command(code, idcode) for code in (*commands, SEND_HEADER)))
            assert (await frame_from(reader))[1] >> 4 == wire.HEADER


@contextlib.asynccontextmanager
async def serving(**settings):
    served = Served()
    settings = pdc.PdcSettings({"pmu-1": 7, "pmu-2": 8}, "127.0.0.1:0", **settings)
    async with pdc.serve(served.watch, settings) as served.port:
        yield served
        for writer in served._writers:
            writer.close()
    assert not served.publish


async def frame_from(reader):
    head = await reader.readexactly(4)
    return head + await reader.readexactly(int.from_bytes(head[2:]) - 4)


async def is_closed(reader):
    with contextlib.suppress(ConnectionError):
        while await reader.read(1 << 20):
            pass
    return True


def saved(tmp_path, data):
    path = tmp_path / "served.pcap"
    path.write_bytes(wire.pcap(wire.tcp_packets(data)))
    return path


def with_time_quality(block):
    samples = np.column_stack([block.samples, np.zeros(len(block))])
    return Block(samples, block.start_ns, block.rate)


@pytest.mark.parametrize("request_code", [SEND_CFG2, SEND_CFG3])
async def test_tshark_reads_what_a_pdc_is_served(tmp_path, request_code):
    block = PMU.block(0, 60)
    async with serving() as served:
        reader, _ = await served.connect(request_code, START)  # before the stream exists
        served.publish["pmu-2"](PMU.block(500, 5))
        served.publish["pmu-1"](block)
        path = saved(tmp_path, b"".join([await frame_from(reader) for _ in range(61)]))
    tshark.assert_same_phasor_data([with_time_quality(block)], path)
    text = tshark.run(path, "-O", "synphasor", "-c", "1")
    assert all(part in text for part in ("pmu-1", "60Hz", "60 frame(s) per second", '"IC'))


@pytest.mark.parametrize("kind", [Kind.CFG2, Kind.CFG3])
def test_a_field_stream_of_four_pmus_comes_back_out(corpus, tmp_path, kind):
    block = next(read(corpus / "pcap" / "c37118_4in1pmu_tcp.pcap")).rows(0, 50)
    sender = Sender(block, "four", 60, idcodes={"PMU2": 500})
    path = saved(tmp_path, sender.configuration_frames(kind, 0) + sender.data_frames(block))
    tshark.assert_same_phasor_data([block], path)
    assert tshark.fields(path, "synphasor.idcode_data_source") == [["61", "500", "63", "64"]]
    again = next(read(path))
    assert [(c.name, c.unit) for c in again.channels] == [(c.name, c.unit) for c in block.channels]


def test_a_table_of_phasors_gets_volts_and_a_status_word():
    channels = (Channel("V1", "kV", "phasor"), Channel("F", "Hz", "frequency"))
    block = Block(np.array([[200j, 59.9], [np.nan, 59.9]]), 0, 30, channels)
    sender = Sender(block, "table", 1)
    (again,), _ = receive(sender.configuration_frames(Kind.CFG2, 0) + sender.data_frames(block))
    assert again.samples[0, :3] == pytest.approx([0, 200_000j, 59.9])
    assert again.samples[1, 0] == 0x8000 and np.isnan(again.samples[1, 1])
    assert sender.suits(replace(block, rate=block.rate * 1.0003))  # as it follows a crystal
    with pytest.raises(StreamError, match="cannot state its rate"):
        Sender(replace(block, rate=29.97), "table", 1)


def test_a_large_cfg3_is_sent_in_fragments():
    channels = tuple(Channel(f"{n:0150}", "V", "phasor") for n in range(1000))
    block = Block(np.ones((1, 1000), complex), 0, 30, channels)
    sender = Sender(block, "large", 1)
    (again,), _ = receive(sender.configuration_frames(Kind.CFG3, 0) + sender.data_frames(block))
    assert again.channels[1:1001] == channels


async def test_stop_cfg1_and_a_change_of_configuration():
    async with serving() as served:
        reader, writer = await served.connect(SEND_CFG2, START)
        served.publish["pmu-1"](PMU.block(0, 1))
        served.publish["pmu-1"](replace(PMU.block(1, 1), rate=30))
        frames = [await frame_from(reader) for _ in range(4)]
        await served.ask(reader, writer, STOP)
        served.publish["pmu-1"](replace(PMU.block(3, 1), rate=30))
        writer.write(wire.command(SEND_CFG1))
        assert (await frame_from(reader))[1] >> 4 == Kind.CFG1
    assert [frame[-6:-2] for frame in frames[::2]] == [b"\0\0\0\x3c", b"\0\1\0\x1e"]
    assert [frame[14:16] for frame in frames[1::2]] == [b"\0\0", b"\4\0"]


async def test_a_client_that_stops_reading_is_dropped_and_delays_nobody(monkeypatch, caplog):
    monkeypatch.setattr(pdc, "MAX_BACKLOG_BYTES", 1 << 17)
    block = PMU.block(0, 1000)
    async with serving() as served:
        slow, writer = await served.connect(START)
        writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 16)
        quick, _ = await served.connect(START)
        for _ in range(1000):
            served.publish["pmu-1"](block)
            await quick.readexactly(74 * len(block))
            if "does not keep up" in caplog.text:
                break
        assert "does not keep up" in caplog.text and await is_closed(slow)


async def test_strangers_floods_and_waveforms_are_refused(caplog):
    async with serving(allow=("127.0.0.2",)) as served:
        stranger, _ = await served.connect()
        assert await is_closed(stranger) and "not in allow" in caplog.text
        friend, writer = await served.connect(START, local_addr=("127.0.0.2", 0))
        for first in (0, 9):
            served.publish["pmu-1"](Simulator(SimulatorSettings()).block(first, 9))
        assert caplog.text.count("no phasor or frequency channel") == 1
        writer.write(wire.command(STOP) * 5000)
        assert await is_closed(friend)


async def test_a_port_in_use_is_named():
    async with serving() as served:
        with pytest.raises(LinkError, match="already in use"):
            async with pdc.serve(served.watch, pdc.PdcSettings({}, f"127.0.0.1:{served.port}")):
                pass


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"listen": "0.0.0.0:4712"}, "list your PDCs in allow"),
        ({"listen": "4712"}, "HOST:PORT"),
        ({"allow": ("pdc",)}, "IP addresses"),
        ({"streams": {"a": 1, "b": 1}}, "of its own"),
        ({"streams": {"a": 0}}, "from 1 to 65534"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(SettingsError, match=message):
        pdc.PdcSettings(**{"streams": {"a": 1}} | settings)


def served_again(tmp_path, blocks, coding):
    """What tshark reads once blocks have been coded, decoded and served."""
    encoder, decoder = Encoder.for_block(blocks[0], coding), Decoder()
    frames = [frame for block in blocks for frame in encoder.push(block)] + encoder.flush()
    (block,) = [block for frame in frames for block in decoder.push(frame)]
    sender = Sender(block, "site", 99)
    sent = [sender.configuration_frames(Kind.CFG3, 0), sender.data_frames(block.rows(0, 1))]
    (tmp_path / "out.pcap").write_bytes(wire.pcap([(0, wire.udp(data)) for data in sent]))
    names = ["conf.svc_class", "idcode_data_source", "conf.phasor_component"]
    names += ["conf.phasor_mod.type_not_def", "data.data_modified", "conf.pmu_latitude"]
    return tshark.fields(tmp_path / "out.pcap", *(f"synphasor.{name}" for name in names))


@pytest.mark.parametrize("lossless", [False, True])
def test_a_pdc_learns_the_source_and_whether_values_were_changed(tmp_path, lossless):
    device = wire.Device(stations=("NORTH", "SOUTH"))
    blocks, _ = receive(b"".join([*device.cfg3(), device.data(0), device.data(1)]))
    classes, idcodes, components, flags, bits, places = served_again(
        tmp_path, blocks, Coding(lossless=lossless)
    )
    assert (classes, idcodes, places) == (["Protection"] * 2, ["20", "21"], ["50"] * 2)
    assert components == ["0x04"] * 4  # phase A
    assert {value in ("1", "True") for value in flags + bits} == {not lossless}


async def test_phases_are_declared_as_their_names_tell_and_never_guessed():
    names = "VAPM", "VBPM", "VCPM", "V1", "V0", "BUS 7"
    block = Block(np.ones((1, 6), complex), 0, 30, tuple(Channel(n, "V", "phasor") for n in names))
    async with serving() as served:
        reader, _ = await served.connect(SEND_CFG3, START)
        served.publish["pmu-1"](block)
        (again,), _ = receive(await frame_from(reader) + await frame_from(reader))
    assert [channel.phase for channel in again.channels[1:7]] == ["A", "B", "C", "+", "0", ""]
