import re
from pathlib import Path

import msgspec
import pytest

from asbc_stream.sources import SourceSettings


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('kind = "simulater"', "simulater"),
        ('kind = "simulator"\nrat = 1', "unknown field `rat`"),
        ('kind = "simulator"\nrate = 90', "twice the line frequency"),
        ('kind = "simulator"\nseed = -1', "seed must be"),
        ('kind = "simulator"\nmean_calm = 0', "mean_calm must be"),
        ('kind = "simulator"\nevents = [{kind = "sag", phases = "D"}]', "letters of ABC"),
        ('kind = "simulator"\nevents = [{kind = "sag", duration = 2, every = 1}]', "must end"),
        ('kind = "simulated-pmu"\nrate = 2000', "10 to 1440"),
        ('kind = "replay"\npath = "a.wav"\nspeed = nan', "speed must be above 0"),
        ('kind = "c37118"\ntransport = "spontaneous"', "needs listen"),
        ('kind = "c37118"\nport = 70000', "port must be"),
        ('kind = "sampled-values"', "`interface`"),
        ('kind = "stdin"\nrate = 1\nchannels = 5000', "1 to 1024 channels"),
    ],
)
def test_a_bad_setting_is_named(text, message):
    with pytest.raises(msgspec.ValidationError, match=message):
        msgspec.toml.decode(text, type=SourceSettings)


def test_the_manual_has_a_valid_example_of_each_kind():
    docs = Path(__file__).parents[2] / "docs"
    text = "".join((docs / name).read_text() for name in ("sources.md", "guides/connect.md"))
    examples = [msgspec.toml.decode(each) for each in re.findall(r"```toml\n(.*?)```", text, re.S)]
    kinds = {type(msgspec.convert(example["source"], SourceSettings)) for example in examples}
    assert kinds == set(SourceSettings.__args__)
