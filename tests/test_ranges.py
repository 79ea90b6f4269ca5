from hypothesis import given
from hypothesis import strategies as st

from asbc_stream.ranges import Ranges

small = st.integers(0, 20)


@given(st.lists(st.tuples(st.booleans(), small, small)), small, small)
def test_ranges_behave_as_a_set(changes, start, stop):
    ranges, model = Ranges(), set()
    for adding, a, b in changes:
        (ranges.add if adding else ranges.remove)(a, b)
        (model.update if adding else model.difference_update)(range(a, b))
    assert {n for n in range(21) if n in ranges} == model
    assert [a for a, _ in ranges] == sorted(n for n in model if n - 1 not in model)
    missing = ranges.missing(start, stop)
    assert all(a < b for a, b in missing)
    assert [n for a, b in missing for n in range(a, b)] == sorted(set(range(start, stop)) - model)
