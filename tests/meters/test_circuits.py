import numpy as np
import pytest

from asbc_stream import Channel, SettingsError
from asbc_stream.meters.circuits import CircuitSettings, find_circuits


def channels(text, kind="analog"):
    """Channels written as name|unit|phase, with commas between."""
    fields = [f"{each}||".split("|")[:3] for each in text.split(",")]
    return tuple(Channel(name, unit, kind, phase=phase) for name, unit, phase in fields)


@pytest.mark.parametrize(
    ("text", "quantity"),
    [
        ("VA,VB,VC,VN", "V"),
        ("U1|volt|V1,U2|volt|V2,U3|volt|V3,U4|volt|V4", "V"),
        ("Ia|А,Iв|А,Iс|А,3Io|А", "I"),
        ("母线I_Ua|V,母线I_Ub|V,母线I_Uc|V,母线I_3U0|V", "V"),
        ("A相电压,B相电压,C相电压", "V"),
        ("HV IR|A,HV IS|A,HV IT|A,HV IN|A", "I"),
        ("VR,VY,VB", "V"),
        ("LINE ULA|V,LINE ULB|V,LINE ULC|V", "V"),
        ("UL1-N|kV,UL2-N|kV,UL3-N|kV", "V"),
        ("Ia|A|1,Ib|A|1,Ic|A|1,Id|A|1", "I"),
        ("2-VGERA,3-VGERB,4-VGERC,5-VN", "V"),
        ("Current phase A,Current phase B,Current phase C", "I"),
        ("IU,IV,IW", "I"),
        ("Uu|V,Uv|V,Uw|V", "V"),
        ("IA|A,IB|A,IC|A,IR|A", "I"),
        ("VA|kV,VB|kV,VC|kV,VS|kV", "V"),
        ("red|kV|A,white|kV|B,blue|kV|C", "V"),
    ],
)
def test_a_set_is_found_however_it_is_named(text, quantity):
    found = find_circuits(channels(text))
    [only] = found.voltages + found.currents
    assert (only.quantity, only.columns, only.delta) == (quantity, (0, 1, 2), False)


def test_two_voltages_between_lines_give_the_third():
    [found] = find_circuits(channels("Uab|kV,Ubc|kV")).voltages
    assert found.delta
    assert found.phases(np.array([3.0, -1.0])).tolist() == [3, -1, -2]


@pytest.mark.parametrize(
    ("text", "third"),
    [("VAB,VCB", [3, 1, -4]), ("U12|V,U32|V", [3, 1, -4]), ("Vab,Vac", [3, -4, 1])],
)
def test_a_voltage_between_lines_may_be_the_other_way_round(text, third):
    [found] = find_circuits(channels(text)).voltages
    assert found.phases(np.array([3.0, -1.0])).tolist() == third
    assert [role.phase for role in find_circuits(channels("VAC|V,CB VA|V")).roles] == ["", "A"]


def test_later_sets_carry_their_names_and_currents_find_their_bus():
    names = [
        f"{q}{p}_{bus}|{u}" for bus in ("G1", "G2") for q, u in (("V", "kV"), "IA") for p in "ABC"
    ]
    found = find_circuits(channels(",".join([*names, "VDC_G1|V"])))
    assert [each.suffix for each in found.voltages] == ["", " G2"]
    assert [(v.columns[0], i.columns[0]) for v, i in found.pairs] == [(0, 3), (6, 9)]
    assert (found.roles[0].to_si, found.roles[-1].quantity) == (1000, "")


def test_a_pmus_numbered_phasors_are_sequences():
    found = find_circuits(channels("V1|V,V2|V,V0|V", "phasor"))
    assert [role.phase for role in found.roles] == ["+", "-", "N"]


def test_stated_circuits_name_what_nothing_else_does():
    bare = channels("ch1,ch2")
    assert not find_circuits(bare).pairs
    [(voltages, currents)] = find_circuits(bare, (CircuitSettings(("ch1",), ("ch2",)),)).pairs
    assert (voltages.present, currents.present) == ([0], [1])
    with pytest.raises(SettingsError, match="no channel named 'VA'"):
        find_circuits(bare, (CircuitSettings(("VA",)),))
