"""The paper's claims set against results, and this codec set against each baseline.

Claims are judged at ratios as the paper counts them. The codec is judged at equal bits.
"""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from asbc_stream.evaluation import experiments as ex
from asbc_stream.evaluation.experiments import Result
from asbc_stream.evaluation.measures import confidence_95, decibels
from asbc_stream.evaluation.methods import ASBC, ASBC_3_HZ, CS, DWT, FFT, OURS, SDT

Row = tuple[str, ...]
CLAIM_HEADINGS = ("The paper says", "Measured here", "Reproduces")
STANDING_HEADINGS = ("Experiment", "Where a baseline is better at equal bits")

CLOSE_DB = 3.0  # the paper's figures are read off plots
LEVEL_DB = 0.5  # two curves this close are one: interpolation between trials is no finer
TVE_LIMIT, FE_LIMIT_HZ = 0.01, 0.005  # IEEE C37.118.1
IN_PAPER = (ASBC, FFT, DWT, CS, SDT)


def claims(results: Mapping[str, Result]) -> list[Row]:
    """A row for each claim whose experiment was run."""
    rows = [*_on_events(results), *_on_phasors(results)]
    if ex.VOLTAGE in results:
        rows += _on_voltage(results[ex.VOLTAGE], results[ex.INTERHARMONICS])
    return [*rows, *_on_frequency(results[ex.SIMULATED_FREQUENCY])]


def standing(result: Result) -> Row:
    """The ratios at which a baseline's mean curve lies below this codec's, and by how much."""
    experiment = result.experiment
    axis = 1 if experiment.modulations_hz else 0  # the one that does not vary along the curve
    places = [f"{hz:g} Hz" for hz in experiment.modulations_hz] or [
        f"{ratio:g}:1" for ratio in experiment.ratios
    ]
    ours, losses = result.counted(OURS).mean(axis), []
    out_of_reach = np.zeros(len(ours), bool)
    for method in experiment.methods:
        theirs = result.counted(method).mean(axis)
        if method == ASBC_3_HZ:  # one of the settings that the published ASBC's curve is best of
            continue
        if (behind := ours - theirs > LEVEL_DB).any():
            where = ", ".join(np.compress(behind, places))
            losses.append(f"{method} at {where}, by {_span((ours - theirs)[behind])} dB")
        out_of_reach |= np.isnan(ours) & ~np.isnan(theirs)
    if out_of_reach.any():
        losses.append(f"only baselines reach {', '.join(np.compress(out_of_reach, places))}")
    return experiment.name, "; ".join(losses) or "nowhere"


def _on_events(results: Mapping[str, Result]) -> Iterator[Row]:
    modulated, middle = (results[ex.AM], results[ex.FM]), ex.EVENT_RATIOS[:-1]

    def lead(first: str, second: str, *ratios: float, measure: str = "") -> np.ndarray:
        return np.concatenate(
            [_lead(r, first, second, *ratios, measure=measure) for r in modulated]
        )

    gains = np.concatenate([lead(ASBC, DWT), lead(FFT, DWT)])
    yield _gain("AM, FM: ASBC and FFT are 30 to 40 dB better than DWT", gains, 30, 40)
    yield _gain(
        "AM, FM: ASBC is 4 to 6 dB better than FFT, 54:1 to 540:1", lead(ASBC, FFT, *middle), 4, 6
    )
    yield _gain("AM, FM: FFT is 3 dB better than ASBC at 1350:1", lead(FFT, ASBC, 1350), 3, 3)
    yield _gain(
        "AM, FM: ASBC's largest error is below FFT's", lead(ASBC, FFT, *middle, measure=ex.PEAK)
    )
    asbc, fft = (np.mean([confidence_95(r.nominal(m)) for r in modulated]) for m in (ASBC, FFT))
    yield (
        "AM, FM: ASBC's 95% interval is much narrower than FFT's",
        f"±{asbc:.1f} dB against ±{fft:.1f} dB",
        _yes(asbc < fft / 1.5),
    )
    for ratio, gain in ((180, 15), (54, 20)):
        claim = f"Chirp: ASBC is {gain} dB better than FFT at {ratio}:1"
        yield _gain(claim, _lead(results[ex.CHIRP], ASBC, FFT, ratio), gain, gain)


def _on_voltage(plain: Result, disturbed: Result) -> Iterator[Row]:
    claim = "Voltage: ASBC with 3 Hz subbands is better than FFT, 100:1 to 400:1"
    yield _gain(claim, _lead(plain, ASBC_3_HZ, FFT, 100, 200, 400))
    gains = _lead(plain, ASBC_3_HZ, FFT, 40, 66.7)
    claim = "Voltage: the two are comparable at 40:1 and 66.7:1"
    yield claim, f"ASBC better by {_span(gains)} dB", _yes(abs(gains).max() <= CLOSE_DB)
    yield _gain("Voltage: ASBC is far better than DWT", _lead(plain, ASBC_3_HZ, DWT), 10)
    claim = "With interharmonics: ASBC is better than FFT and DWT throughout"
    yield _gain(claim, np.fmin(_lead(disturbed, ASBC_3_HZ, FFT), _lead(disturbed, ASBC_3_HZ, DWT)))


def _on_phasors(results: Mapping[str, Result]) -> Iterator[Row]:
    tve = {method: results[ex.MODULATION].nominal(method)[:, 0] for method in IN_PAPER}
    slow = np.array(ex.MODULATIONS_HZ) <= 2
    over = [method for method in IN_PAPER if tve[method][slow].max() > decibels(TVE_LIMIT)]
    claim = "Phasor at 3:1: all but FFT keep TVE within 1% up to 2 Hz"
    yield claim, f"over 1%: {', '.join(over) or 'none'}", _yes(over == [FFT])
    order = sorted(IN_PAPER, key=lambda method: tve[method].max())
    claim = "Phasor at 3:1: DWT is best and FFT worst"
    agreed = int(order[0] == DWT) + int(order[-1] == FFT)
    yield claim, f"best first: {', '.join(order)}", ("no", "in part", "yes")[agreed]
    leads = (_lead(results[ex.PHASOR], ASBC, other, 45, 60, 90) for other in (DWT, SDT))
    yield _gain("Phasor at 5 Hz: ASBC is better than DWT and EC-SDT above 30:1", np.fmin(*leads))


def _on_frequency(result: Result) -> Iterator[Row]:
    limit = decibels(FE_LIMIT_HZ)
    within = [method for method in IN_PAPER if result.nominal(method, 48).max() <= limit]
    claim = "Frequency: at 48:1 only ASBC and DWT keep FE within 5 mHz"
    verdict = "in part" if {ASBC, DWT} < set(within) else _yes(within == [ASBC, DWT])
    yield claim, f"within: {', '.join(within) or 'none'}", verdict
    leads = [_lead(result, DWT, other, 96, 144) for other in IN_PAPER if other != DWT]
    yield _gain("Frequency: DWT is best above 48:1", np.fmin.reduce(leads))


def _lead(result: Result, first: str, second: str, *ratios: float, measure: str = "") -> np.ndarray:
    """By how many decibels the first's mean error is below the second's, at each ratio."""
    one, other = (result.nominal(method, *ratios, measure=measure) for method in (first, second))
    return (other - one).mean(axis=0)


def _gain(claim: str, gains: np.ndarray, low: float = 0, high: float = math.inf) -> Row:
    gains = gains[~np.isnan(gains)]
    if not len(gains):
        return claim, "out of reach", "no"
    if (gains > 0).all():
        sized = low - CLOSE_DB <= gains.min() and gains.max() <= high + CLOSE_DB
        verdict = "yes" if sized else "in direction, not in size"
    else:
        verdict = "in part" if (gains > 0).any() else "no"
    if (gains < 0).all():
        return claim, f"worse by {_span(-gains)} dB", verdict
    return claim, f"better by {_span(gains)} dB", verdict


def _span(values: np.ndarray) -> str:
    ends = (f"{value:.1f}".replace("-", "−") for value in (values.min(), values.max()))
    return " to ".join(dict.fromkeys(ends))


def _yes(holds: bool | np.bool_) -> str:
    return "yes" if holds else "no"
