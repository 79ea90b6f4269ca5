import contextlib
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from asbc_stream import SettingsError, StreamError
from asbc_stream.cluster import parcel, subjects
from asbc_stream.cluster.settings import ClusterSettings, server_list, shown
from asbc_stream.concentrator.settings import ConcentratorSettings
from asbc_stream.link.publishing.publication import BLOCK, EVENT, Resume
from asbc_stream.link.records import Lane, Record
from tests.archive.recordings import opaque


def test_version_1_of_a_stored_message_is_pinned():
    records = [
        Record(7, Lane.LIVE, 3, True, 100, 120, b"H", b"ab"),
        Record(7, Lane.LIVE, 4, False, 120, 125, b"H", b"c"),
    ]
    whole = bytes.fromhex("99 07 00 03 c3 64 921405 c40148 02 92c4026162c40163")
    body = bytes.fromhex("01 0000 0001") + zlib.crc32(whole).to_bytes(4) + whole
    assert parcel.pack(records, False, 2) == [body]
    assert parcel.Unpacker().records("a", body) == records
    with pytest.raises(StreamError, match="not of version 1"):
        parcel.Unpacker().records("a", b"\2" + body[1:])


def test_a_parcel_amid_a_group_takes_its_header_from_an_earlier_one():
    made, reader = opaque(4), parcel.Unpacker()
    (first,), (second,) = parcel.pack(made[:2], False, 0), parcel.pack(made[2:], False, 0)
    assert b"header" not in second
    assert reader.records("a", second) == []
    assert reader.records("a", first) + reader.records("a", second) == made
    assert reader.records("b", second) == []


def test_a_frame_too_long_for_one_message_survives_a_writer_that_died_amid_it():
    made, reader = opaque(1, size=3 * parcel.PART_BYTES), parcel.Unpacker()
    bodies = parcel.pack(made, False, 0)
    assert len(bodies) == 4
    assert [r for body in bodies[:2] + bodies for r in reader.records("a", body)] == made


@given(st.binary(max_size=40), st.integers(0, 60))
def test_any_bytes_give_records_or_a_stream_error(noise, at):
    whole = parcel.pack(opaque(2), False, 0)[0][9:]
    whole = whole[:at] + noise + whole[at + len(noise) :]
    for body in (noise, b"\1\0\0\0\1" + zlib.crc32(whole).to_bytes(4) + whole):
        with contextlib.suppress(StreamError):
            assert all(r.start_ns <= r.end_ns for r in parcel.Unpacker().records("a", body))


@given(st.text(min_size=1), st.integers(-(10**6), 10**6))
def test_any_name_is_one_token_of_a_subject(name, hour):
    subject = subjects.Subjects("asbc").data(name, hour, "event")
    assert len(subject.split(".")) == 5
    assert subject.isascii() and subject.isprintable() and not set(subject) & set(" *>$")
    assert subjects.parse(subject) == (name, hour)


@pytest.mark.parametrize(
    "resume", [Resume(BLOCK, "a:b é", 5, (2**63 - 1, 0)), Resume(EVENT, "*", 10**18, None)]
)
def test_a_request_to_catch_up_reads_back(resume):
    assert Resume.unpack(resume.pack("f00d")) == resume
    assert Resume.unpack(resume.pack("f00d")[:-1]) is None


def test_servers_are_checked_and_never_shown_with_their_login():
    servers = server_list("one, tls://me:secret@two:1")
    assert shown(servers) == "nats://one:4222,tls://two:1"
    with pytest.raises(SettingsError, match="must be nats://") as refusal:
        server_list("http://me:secret@two:1")
    assert "secret" not in str(refusal.value) + repr(ClusterSettings(token="secret"))
    with pytest.raises(SettingsError, match="needs nats"):
        ConcentratorSettings(cluster=ClusterSettings(days=1))
