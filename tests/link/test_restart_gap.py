from asbc_stream import Gap
from asbc_stream.concentrator.stream import Stream
from asbc_stream.link.publishing.playback import DELAYED
from tests.archive.recordings import SECOND, T0, records, signal


def test_a_restarted_concentrator_says_that_what_it_skips_is_backlog():
    key = [record for record in records(signal(15)) if record.key][1]

    def gaps(stored_until_ns):
        return Stream("s", stored_until_ns).playout.playback.push(key, watched=True)[0].gaps

    assert gaps(T0 + SECOND) == (Gap(T0 + SECOND, key.start_ns, DELAYED),)
    assert gaps(key.start_ns) == gaps(None) == ()
