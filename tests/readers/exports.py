"""Text as instruments and programs write it, for the tests and as the fuzzer's seeds."""

import struct

import numpy as np

N = np.arange(24)
A = np.round(np.exp(-N / 8) * np.sin(0.9 * N + 0.3), 5)
B = np.round(np.cos(1.3 * N) / 4, 5)
T = (N - 4) / 8000


def rows(pattern, count=24, start=0):
    return "".join(pattern.format(n=n, m=n + 1, k=n + 22, t=T[n], u=n / 8000, a=A[n], b=B[n]) for n in N[start:count])


def _beside(name, pattern):
    settings = ["Record Length,24,Points", "Sample Interval,1.25e-04,s", "Trigger Point,4,Samples", f"Source,{name},"]
    return [f"{setting},{row}" for setting, row in zip(settings + [",,"] * 20, rows(pattern).split(), strict=True)]


_TEK = "Model,MDO3024\nHorizontal Units,s,\nSample Interval,0.000125,\nRecord Length,24,\nVertical Units,V,V\nLabel,,\n"
_INFINIIUM = (
    ",Channel 1,Channel 2\nRevision:,0,0\nPoints:,24,24\nXInc:,1.25E-04,1.25E-04\nXOrg:,-5.0E-04,-5.0E-04\n"
    "Units:,Second,Second\nYInc:,1E-06,1E-06\nUnits:,Volt,Volt\nDate:,1 JAN 2020,1 JAN 2020\nData:,,\n"
)
# Each has the channels A and B at 8 kHz, with t = 0 at sample 4.
SCOPES = {
    "Rigol": "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-5.0e-04,1.25e-04\n" + rows("{n},{a},{b},\n"),
    "Rigol from 22": "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-3.25e-03,1.25e-04,\n" + rows("{k},{a},{b},\n"),
    "Rigol uncounted": "CH1,CH2,Start,Increment,\nVolt,Volt,-5.0e-04,1.25e-04\n" + rows("{a},{b},\n"),
    "Rigol logic": "X,CH1,CH2,D7-D0,Start,Increment,\nSequence,V,V,,-5e-4,1.25e-4\n" + rows("{n},{a},{b},0x0F,\n"),
    "Rigol tInc": "CH1(V),CH2(V),t0 = -5.000000e-04s, tInc = 1.250000e-04s,\n" + rows("{a},{b},,\n"),
    "Tektronix": _TEK + "TIME,CH1,CH2\n" + rows("{t},{a},{b}\n"),
    "Tektronix twice": "Sample Interval,1.25e-4,,Sample Interval,1.25e-4\nRecord Length,24,,Record Length,24\n\n"
    "TIME,CH1,,TIME,CH2\n" + rows("{t},{a},,{t},{b}\n"),
    "Tektronix beside": "".join(
        f"{a},,{b},\n" for a, b in zip(_beside("CH1", "{t},{a}\n"), _beside("CH2", "{t},{b}\n"), strict=True)
    ),
    "Keysight": "x-axis,1,2\nsecond,Volt,Volt\n-625.0E-06,,\n" + rows("{t:+E},{a:+E},{b:+E}\n") + "+2.5E-03,,\n",
    "Keysight values": _INFINIIUM + rows("{a},{b}\n"),
    "Keysight pairs": _INFINIIUM + rows("{t},{a},{t},{b}\n"),
}


def lvm(segments, x_columns="No", separator="\t", decimal="."):
    """Each segment is (X0, its time of day in seconds, its rows)."""
    text = (
        "LabVIEW Measurement\t\nWriter_Version\t2\nReader_Version\t2\n"
        f"Separator\t{'Comma' if separator == ',' else 'Tab'}\n"
        f"Decimal_Separator\t.\nMulti_Headings\tYes\nX_Columns\t{x_columns}\n***End_of_Header***\t\n"
    )
    for start, clock, body in segments:
        count = body.count("\n")
        text += (
            f"\t\nChannels\t2\t\t\nSamples\t{count}\t{count}\t\nTime\t10:00:{clock:09.6f}\t10:00:{clock:09.6f}\t\n"
            f"X_Dimension\tTime\tTime\t\nX0\t{start:E}\t{start:E}\t\nDelta_X\t0.000125\t0.000125\t\n"
            f"***End_of_Header***\t\t\t\nX_Value\tLeft\tRight\tComment\n{body}"
        )
    return text.replace("\t", separator).replace(".", decimal)


_NO_X, _ONE_X = "\t{a}\t{b}\n", "{u:f}\t{a}\t{b}\tfine\n"
LVM = {
    "no times": lvm([(0, 0, rows(_NO_X))]),
    "decimal comma": lvm([(0, 0, rows(_ONE_X))], "One", decimal=","),
    "commas": lvm([(0, 0, rows(_NO_X))], separator=","),
    "segments by X0": lvm([(0, 0, rows(_ONE_X, 16)), (0.002, 0, rows(_ONE_X, 24, 16))], "One"),
    "segments by the clock": lvm([(0, 1, rows(_NO_X, 16)), (0, 1.002, rows(_NO_X, 24, 16))]),
}


def audacity(order, body):
    return (
        f"sample-data.txt   2 channels (stereo)\n{order}\nSample Rate: 8000 Hz. Sample values on linear scale.\n"
        f"Length processed: 24 samples 0.00300 seconds.\n\n\n{body}"
    )


def _left_first(a, b):
    return f"Left Channel.\n\n{rows(a)}\n\nRight Channel.\n\n{rows(b)}"


_SAME, _ALTERNATE = "Left channel then Right channel on same line.", "Left and right channels on alternate lines."
AUDACITY = {
    "same line": audacity(_SAME, rows("{a}\t{b}\n")),
    "same line, indexed": audacity(_SAME, rows("{m}\t{a}\t{m}\t{b}\n")),
    "same line, timed": audacity(_SAME, rows("{u:.5f}\t{a}\t{u:.5f}\t{b}\n")),
    "alternate, indexed": audacity(_ALTERNATE, rows("{m}\t{a}\n{m}\t{b}\n")),
    "alternate, marked": audacity(_ALTERNATE, rows("L: {a}\nR: {b}\n")),
    "left first": audacity("Left channel first then right channel.", _left_first("{a}\n", "{b}\n")),
    "columns": audacity("One column per channel.", rows("{a},{b}\n")),
    "rows": audacity("One row per channel.", _left_first("{a},", "{b},")),
}

SECTIONS = np.array([[0.25, 0.5, 0.25, 1, -0.75, 0.25], [1, -1.5, 1, 1, -0.5, 0.625]])
SCALES = [0.125, 0.75]


def fcf(base, fixed):
    """SECTIONS and SCALES, whose values every one of these formats holds exactly."""

    def word(value, fraction):
        whole = round(value * 2**fraction) % 2**14 if fixed else int.from_bytes(struct.pack(">d", value))
        bits = 14 if fixed else 64
        return {"Decimal": f"{value}", "Hexadecimal": f"{whole:0{(bits + 3) // 4}x}", "Binary": f"{whole:0{bits}b}"}[
            base
        ]

    formats = "% Numerator : s14,11 -> x\n% Denominator : s14,12\n% Scale Values : s14,13\n% Numerator Prod : s9,2\n"
    matrix = "".join("  ".join(map(word, row, [11] * 3 + [12] * 3)) + "   \n" for row in SECTIONS)
    return (
        f"% Generated by MATLAB(R) 9.8\n\n% Coefficient Format: {base}\n\n% Discrete-Time IIR Filter (real)\n"
        f"{formats * fixed}\nSOS Matrix:   \n{matrix}   \nScale Values:\n" + "".join(word(v, 13) + "\n" for v in SCALES)
    )


WORDS = [0, 26213, -4303, 12, -32768, 1]
DUMPS = {
    "1651 1 0 1 0": [f"0x{word % 2**16:x}" for word in WORDS],
    "1651 1 80000000 0 6": [f"0x{word % 2**32:08X}" for word in WORDS],
    "1651 1 800 1 6": [f"{word % 2**16:05X}" for word in WORDS],
    "1651 1 8 0 6": ["0x" + struct.pack(">f", word).hex() for word in WORDS],
    "1651 2 800 1 6": list(map(str, WORDS)),
    "1651 4 800 1 c": [f"{word:f}" for word in WORDS],
    "1651 9 800 1 6 0": [f"{word % 2**16:04X}" for word in WORDS],
    "1651 9 800 1 6 2": list(map(str, WORDS)),
    "1651 9 800 1 6 4": [f"{word % 2**16:016b}" for word in WORDS],
}
