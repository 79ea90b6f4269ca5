"""One small recording, laid out as each kind of instrument and program saves it."""

import numpy as np

from tests.files.recordings import load

RATE = 2000
VOLTS = np.round(311 * np.sin(np.arange(80) * np.pi / 20 + 0.3), 1)
AMPS = np.round(7 * np.cos(np.arange(80) * np.pi / 20 + 0.3), 2)
BOTH = np.column_stack([VOLTS, AMPS])
NOON_NS = 1_614_859_200 * 10**9  # 2021-03-04T12:00Z
HERTZ = np.round(50 + 0.02 * np.sin(np.arange(200) / 9), 4)


def table(folder, text, **options):
    (folder / "t.csv").write_text(text, encoding="utf-8")
    return load(folder / "t.csv", **options)


def series(folder, stamp, count=200, head="Time,Freq"):
    return table(folder, head + "\n" + "".join(f"{stamp(n)},{HERTZ[n]}\n" for n in range(count)))


def clock(ms):
    return f"2021-03-04 12:{ms // 60_000:02d}:{ms // 1000 % 60:02d}"


def rows(form, start=0.0):
    """`form` has the fields n, t, v and i."""
    return "".join(
        form.format(n=n, t=start + n / RATE, v=v, i=i) + "\n" for n, (v, i) in enumerate(BOTH)
    )


def beside(settings, text, blank):
    lines = text.splitlines()
    return "".join(f"{a}{b}\n" for a, b in zip([*settings, *[blank] * 99], lines, strict=False))


def lvm(columns, names, body, mark="."):
    head = (
        f"LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nX_Columns\t{columns}\n"
        "Date\t2021/03/04\nTime\t05:06:07.25\n***End_of_Header***\t\n\t\n"
    )
    return (head + SEGMENT + names + "\tComment\n" + body).replace(".", mark)


SEGMENT = (
    "Channels\t2\t\t\nSamples\t80\t80\t\nDate\t2021/03/04\t2021/03/04\t\n"
    "Time\t05:06:07.25\t05:06:07.25\t\nY_Unit_Label\tV\tA\t\nX_Dimension\tTime\tTime\t\n"
    "X0\t0.0000000000000000E+0\t0.0000000000000000E+0\t\nDelta_X\t0.000500\t0.000500\t\n"
    "***End_of_Header***\t\t\t\n"
)
DATED_NS = 1_614_834_367_250_000_000
EARLY_NS = -20_000_000
_SIDE = ["Record Length,8.0e+01,", "Sample Interval,5.0e-04,", ",,", "Source,CH2,"]
_SIDE += ["Vertical Units,V,", "Probe Atten,1.0e+01,"]
_QUOTED = ['"Record Length",80,"Points"', '"Sample Interval",5e-04,s', '"Trigger Time",0.2,s']
_LABELLED = (
    '"Model","DL"\n"BlockNumber",1\n"TraceName","U1","I1"\n"BlockSize",80,80\n'
    '"Date","2021/03/04","2021/03/04"\n"Time","05:06:07.25","05:06:07.25"\n"VUnit","V","A"\n'
    '"SampleRate",2000.0,2000.0\n"HResolution",5.000000E-04,5.000000E-04\n'
    '"HOffset",0.000000E+00,0.000000E+00\n"HUnit","s","s"\n'
)
_UNTIMED = rows("\t{v}\t{i}").splitlines(keepends=True)

# Kind: the text, its channels as name:unit, and its start.
LAYOUTS = {
    "start and increment": (
        "X,CH1,CH3,Start,Increment,\nSequence,Volt,Amp,-2.000000e-02,5.000000e-04\n"
        + rows("{n},{v:e},{i:e},"),
        "CH1:Volt CH3:Amp",
        EARLY_NS,
    ),
    "settings among the names": (
        "CH1V,CH2V,t0 = -0.02s, tInc = 5e-04,\n" + rows("{v:e},{i:e},,"),
        "CH1V: CH2V:",
        EARLY_NS,
    ),
    "x in seconds": (
        "X,CH1,CH2,\nSecond,Volt,Volt,\n" + rows("{t:.5e},{v},{i},", -0.02),
        "CH1:Volt CH2:Volt",
        EARLY_NS,
    ),
    "settings beside": (beside(_SIDE, rows(",{t:.9f}, {v},", -0.02), ",,"), "CH2:V", EARLY_NS),
    "quoted settings beside": (beside(_QUOTED, rows(",{t:.6e},{v}"), ",,"), "ch1:", 0),
    "settings beside the names": (
        beside(
            [
                "Record Length,80,",
                "Sample Interval,CH1:0.0005,",
                "Vertical Unit,CH1:V,",
                "Scale,5,",
            ],
            ",Source,CH1\n,Second,Volt\n" + rows(",{t:.5f},{v}"),
            ",,",
        ),
        "CH1:Volt",
        0,
    ),
    "settings above": (
        "Model,MSO\nHorizontal Units,s\nSample Interval,0.0005\nVertical Units,V,A\nLabel,,\n"
        "TIME,CH1,CH2\n" + rows("{t:.4e},{v},{i}", -0.02),
        "CH1:V CH2:A",
        EARLY_NS,
    ),
    "source over units": (
        "Record Length,Analog:80\nSample Interval,CH1:5.0E-04\nSource,CH1,CH2\nSecond,Volt,Volt\n"
        + rows("{t:.5f},{v},{i}"),
        "CH1:Volt CH2:Volt",
        0,
    ),
    "numbered channels": (
        "x-axis,1,2\nsecond,Volt,Ampere\n" + rows("{t:+.5E},{v:+E},{i:+E}"),
        "1:Volt 2:Ampere",
        0,
    ),
    "segments": (
        "SCOPE,1234,Waveform\nSegments,1,SegmentSize,80\nSegment,TrigTime,TimeSinceSegment1\n"
        "#1,04-Mar-2021 05:06:07,0\nTime,Ampl\n" + rows("{t:.6g},{v}"),
        "Ampl:",
        0,
    ),
    "increment and origin": (
        "Type:,interpolation\nPoints:,80\nXInc:,5E-04\nXOrg:,-2E-02\nYUnits:,Volt\nData:,\n"
        + rows("{v}"),
        "ch1:Volt",
        EARLY_NS,
    ),
    "every row labelled": (_LABELLED + rows(", {v:.4E}, {i:.4E},"), "U1:V I1:A", DATED_NS),
    "rate in a comment": ("# Sample rate: 2 kHz\nVa,Ia\n" + rows("{v},{i}"), "Va: Ia:", 0),
    "rate in a title": ("Feeder 3, sampled at 2000 Hz\n\nVa;Ia\n" + rows("{v};{i}"), "Va: Ia:", 0),
    "interval with a unit": (
        "Sampling interval,500us\nNo.,Va,Ia\n" + rows("{n},{v},{i}"),
        "Va: Ia:",
        0,
    ),
    "lvm without times": (lvm("No", "X_Value\tU\tI", "".join(_UNTIMED)), "U:V I:A", DATED_NS),
    "lvm in segments": (
        lvm("No", "X_Value\tU\tI", "".join([*_UNTIMED[:70], "\n", SEGMENT, *_UNTIMED[70:]])),
        "U:V I:A",
        DATED_NS,
    ),
    "lvm with commas": (
        lvm("One", "X_Value\tU\tI", rows("{t:.6f}\t{v}\t{i}"), ","),
        "U:V I:A",
        DATED_NS,
    ),
    "lvm with a time for each": (
        lvm("Multi", "X_Value\tU\tX_Value\tI", rows("{t:.6f}\t{v}\t{t:.6f}\t{i}")),
        "U:V I:A",
        DATED_NS,
    ),
    "a remark in a spare column": (
        "t,Va,Ia,,\n" + rows("{t},{v},{i},,").replace(",,\n", ",,fuse blows\n", 1),
        "Va: Ia:",
        0,
    ),
    "a remark past the columns": (
        "t,Va,Ia\n" + rows("{t},{v},{i}").replace("\n0.004,", ",see the log\n0.004,"),
        "Va: Ia:",
        0,
    ),
    "an empty time cell": (
        "t,Va,Ia\n" + rows("{t},{v},{i}").replace("\n0.004,", "\n,"),
        "Va: Ia:",
        0,
    ),
    "phases of a bus": ("time,632.1,632.2\n" + rows("{t},{v},{i}"), "632.1: 632.2:", 0),
    "signs apart": ("t,Va\n" + rows("{t},{v:=+8}"), "Va:", 0),
    "every row labelled, and timed": (_LABELLED + rows("{t:.5E},{v},{i}"), "U1:V I1:A", 0),
    "every row labelled, no names": (
        "Start:,0,0\nXInc:,5E-04,5E-04\nXOrg:,-2E-02,-2E-02\nYUnits:,V,A\nMax Bandwidth:,1E9,1E9\n"
        "Data:,\n" + rows(",{v},{i}"),
        "ch1:V ch2:A",
        EARLY_NS,
    ),
    "a time and settings for each": (
        "Vertical Units,V,,Vertical Units,A\nTIME,CH1,,TIME,CH2\n" + rows("{t},{v},,{t},{i}"),
        "CH1:V CH2:A",
        0,
    ),
    "start and increment, saved again": (
        "X;CH1;Start;Increment;\nSequence;Volt;-2,00E-02;5,00E-04;\n"
        + rows("{n};{v};;;").replace(".", ","),
        "CH1:Volt",
        EARLY_NS,
    ),
    "a rate with a space": ("Sample rate: 2 000 Hz\nVa\tIa\n" + rows("{v}\t{i}"), "Va: Ia:", 0),
    "a rate over names": ("Sampling Rate (kS/s),2\nVa,Ia\n" + rows("{v},{i}"), "Va: Ia:", 0),
    "a unit in the key": ("# Time steps: 80\n# dt_us=500\nVa,Ia\n" + rows("{v},{i}"), "Va: Ia:", 0),
    "samples a cycle": (
        "Sample rate: 40 samples per cycle\nFrequency: 50 Hz\nVa,Ia\n" + rows("{v},{i}"),
        "Va: Ia:",
        0,
    ),
    "a start in one cell": (
        "Start time: 2021-03-04 05:06:07.25\nScan rate: 2000\nVa,Ia\n" + rows("{v},{i}"),
        "Va: Ia:",
        DATED_NS,
    ),
    "settings that end in colons": (
        "XInc:,5E-04,5E-04\nYUnits:,V,A\nMax Bandwidth:,4E9,4E9\nMin Bandwidth:,0,0\nData:,\n"
        + rows("{t:.5E},{v},{i}"),
        "ch1:V ch2:A",
        0,
    ),
    "a setting after one with no unit": (
        "CH1V,t0 =-2.0e-02, tInc = 5.0e-04,\n" + rows("{v:e},,"),
        "CH1V:",
        EARLY_NS,
    ),
    "thousands in the rate": ("Sample rate: 2,000 Hz\nVa,Ia\n" + rows("{v},{i}"), "Va: Ia:", 0),
    "a unit in words": ("Interval: 500 microseconds\nVa,Ia\n" + rows("{v},{i}"), "Va: Ia:", 0),
    "the unit of time in a note": (
        "Horizontal Units,ms\nSample Interval,0.5\nVa,Ia\n" + rows("{v},{i}"),
        "Va: Ia:",
        0,
    ),
    "milliseconds that fit the rate": (
        "Sample rate: 2 kHz\nTime,Va\n" + "".join(f"{n / 2},{v}\n" for n, v in enumerate(VOLTS)),
        "Va:",
        0,
    ),
    "one column under tabbed notes": ("delta t\t0.000500\n\nY\n" + rows("{v}"), "Y:", 0),
    "one column under an empty time": (
        "Sampling Period,5.0E-04,\nTime, ,\nMode,Fast,\nData,\n" + rows("{v},"),
        "Data:",
        0,
    ),
    "names with two numbers": (
        "Time,Line 1-2,Bus 4.1\n" + rows("{t},{v},{i}"),
        "Line 1-2: Bus 4.1:",
        0,
    ),
    "a time for each plot": (
        "Time - Plot 0,U,Time - Plot 1,I\n" + rows("{t},{v},{t},{i}"),
        "U: I:",
        0,
    ),
    "a function of a channel": (
        "Time,average(A)\n(s),(V)\n" + rows("{t},{v}"),
        "average(A):V",
        0,
    ),
    "a figure past the columns": (
        "t,Va,Ia\n" + rows("{t},{v},{i}").replace("\n0.004,", ",,peak,311\n0.004,"),
        "Va: Ia:",
        0,
    ),
    "exponents of three digits": (
        "X,CH1,Start,Increment,\nSequence,Volt,-2.000000e-002,5.000000e-004\n" + rows("{n},{v},"),
        "CH1:Volt",
        EARLY_NS,
    ),
    "bus numbers": ("Time,4012,731\n" + rows("{t},{v},{i}"), "4012: 731:", 0),
}
