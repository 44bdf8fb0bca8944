import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fxhekm.readers.tables.time_axis import even_rate


def table(taps, row="{t:.6f},{v:.6f}", head="", tail="", rate=8000):
    lines = (row.format(n=n, t=n / rate, ms=1e3 * n / rate, us=1e6 * n / rate, v=v) for n, v in enumerate(taps))
    return head + "\n".join(lines) + "\n" + tail


def commas(text):
    return text.replace(".", ",")


TIMED = {
    "bare": {},
    "time second": {"row": "{v},{t}", "head": "c(t),t\n"},
    "time second, no headings": {"row": "{v},{t}"},
    "milliseconds": {"row": "{ms};{v}", "head": "Time (ms);Pressure (Pa)\n"},
    "microseconds": {"row": "{v}\t{us:.0f}", "head": "Wert\tZeit [µs]\n"},
    "camel case": {"row": "{ms},{v}", "head": "timeMs,value\n"},
    "unit as heading": {"row": "{ms},{v}", "head": "ms,V\n"},
    "row of units": {"row": "{ms},{v}", "head": "Time,Channel A\n(ms),(V)\n\n"},
    "oscilloscope": {"row": "{t:+.6E},{v:+.6E}", "head": "x-axis,1\nsecond,Volt\n"},
    "units in cells": {"row": "{ms} ms,{v} V"},
    "units in spaced cells": {"row": "{ms} ms  {v} V"},
    "savetxt": {"row": "{ms:.18e} {v:.18e}", "head": "# time_ms value\n"},
    "spaced headings": {"row": "  {ms:10.4f} {v:12.6f}", "head": "Duct 2\nTime in ms   Sound pressure\n----  ----\n"},
    "comsol": {"row": "{ms}      {v}", "head": "% Model: duct.mph\n% Nodes: 40\n% Time (ms)   Total pressure (Pa)\n"},
    "title and remarks": {"head": "Rig 3, 2024-05-01\nOperator,Ann\nPoints,40\n\ntime,h\n", "tail": "End of data\n"},
    "remarks, no headings": {"head": "Points,40\nGain:,2.5\n"},
    "quoted": {"row": '"{t}","{v}"', "head": '"time, s","value"\n'},
    "labels and index": {"row": "{n},mic,{t},{v},", "head": ",name,time,h,\n", "tail": ",,,,\n"},
    "declared separator": {"row": "{t}|{v}", "head": "sep=|\n"},
    "trailing comments": {"row": "{t}, {v}  # tap {n}"},
    "double spaced": {"row": "{t},{v}\n"},
    "aligned by tabs": {"row": "{t}\t\t{v}"},
    "values named as time": {"row": "{v},{t}", "head": "time signal,time\n"},
    "times twice": {"row": "{t},{ms},{v}", "head": "t_s,t_ms,h\n"},
    "constant column": {"row": "2,{t},{v}", "head": "run,time,h\n"},
    "unit in a remark": {"row": "{ms},{v}", "head": "Time unit: ms\ntime,h\n"},
    "unit in brackets alone": {"row": "{ms},{v}", "head": "Delay (ms),h\n"},
    "no units": {"head": "time,h\n-,-\n"},
    "total": {"head": "t,h\n", "tail": "Total,1.5\n"},
    "unit from stated rate": {"row": "{ms},{v}", "head": "Sample rate,8000\n"},
}


@pytest.mark.parametrize("form", TIMED)
def test_a_time_column_gives_the_rate(form, taps, save, read):
    stored = read(save(table(taps, **TIMED[form])))
    assert (stored.sample_rate, stored.time_zero, stored.warnings) == (8000, 0, ())
    np.testing.assert_array_equal(stored.samples, taps)


UNTIMED = {
    "column": lambda h: table(h, "{v}"),
    "title": lambda h: table(h, "{v}", head="Secondary path 2, run 1.5 of 2024\n\namplitude\n"),
    "number in title": lambda h: table(h, "{v}", head="Channel 1\n"),
    "trailing commas": lambda h: table(h, "{v},"),
    "comments": lambda h: table(h, "{v}", head="; one\n// two\n% three\n* four 4\n"),
    "decimal commas": lambda h: commas(table(h, "{v}", head="Amplitude, V\n")),
    "quoted decimal commas": lambda h: commas(table(h, '"{v}"')),
    "decimal commas, exponents": lambda h: commas(table(h, "{v:.6E}")),
    "fortran": lambda h: table(h, "{v:.6E}").replace("E", "D"),
    "minus sign": lambda h: table(h, "{v}").replace("-", "−"),
    "index": lambda h: table(h, "{n},{v}"),
    "pandas": lambda h: table(h, "{n},{v}", head=",0\n"),
    "row": lambda h: ",".join(map(str, h)),
    "row with label": lambda h: "Title\ntaps\t" + "\t".join(map(str, h)) + "\t\n",
    "row of decimal commas": lambda h: commas(";".join(map(str, h))),
    "spaced row of decimal commas": lambda h: commas(" ".join(map(str, h))),
    "row under names": lambda h: ",".join(f"h{n}" for n in range(len(h))) + "\n" + ",".join(map(str, h)),
    "json": lambda h: "[\n" + ",\n".join(map(str, h)) + "\n]",
    "matlab": lambda h: "h = [" + "; ".join(map(str, h)) + "];",
    "title that starts with a number": lambda h: table(h, "{v}", head="256 taps\n", tail="40 samples\n"),
    "date as title": lambda h: table(h, "{v}", head="01.05.2024\n"),
    "numpy print": lambda h: "# taps\n" + np.array2string(h),
    "numpy repr": repr,
    "c literals": lambda h: table(h, "{v}f,"),
    "no last line end": lambda h: table(h, "{v:.6f}").rstrip(),
    "code fence": lambda h: table(h, "{v}", head="```\n", tail="```\n"),
}


@pytest.mark.parametrize("form", UNTIMED)
def test_one_row_or_one_column(form, taps, save, read):
    stored = read(save(UNTIMED[form](taps)))
    assert (stored.sample_rate, stored.warnings) == (None, ())
    np.testing.assert_array_equal(stored.samples, taps)


@pytest.mark.parametrize("separator", [";", "\t", " ", "|", ", "])
def test_decimal_commas_with_any_separator(separator, taps, save, read):
    stored = read(save(commas(table(taps, "{t:.6f}" + separator + "{v}"))))
    assert stored.sample_rate == 8000
    np.testing.assert_array_equal(stored.samples, taps)


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac_roman"])
def test_encodings_and_line_ends(encoding, line_end, taps, save, read):
    text = table(taps, "{us},{v}", head="Réponse à 20 °C\nTemps (µs),Pression\n").replace("\n", line_end)
    stored = read(save(text.encode(encoding)))
    assert (stored.sample_rate, stored.warnings) == (8000, ())
    np.testing.assert_array_equal(stored.samples, taps)


@pytest.mark.parametrize(
    ("heading", "encoding"), [("Время (мс),Давление", "cp1251"), ("时间 (ms),声压", "gbk"), ("時間 (ms),音圧", "cp932")]
)
def test_headings_in_other_scripts(heading, encoding, taps, save, read):
    path = save(table(taps, "{ms},{v}", head=heading + "\n").encode(encoding))
    assert read(path).sample_rate == 8000
    assert read(path, encoding=encoding).warnings == ()


def test_rows_of_times_and_values(taps, save, read):
    text = "time_ms," + ",".join(str(n / 8) for n in range(40)) + "\nh," + ",".join(map(str, taps))
    stored = read(save(text))
    assert stored.sample_rate == 8000
    np.testing.assert_array_equal(stored.samples, taps)


def test_long_runs_of_zeros_do_not_hide_the_decimal_mark(taps, save, read):
    stored = read(save("0\n" * 5000 + commas(table(taps, "{v}")) + "0\n" * 50000))
    np.testing.assert_array_equal(stored.samples[5000:5040], taps)


@pytest.mark.parametrize(
    ("remark", "rate"),
    [
        ("# fs = 16000", 16000),
        ("Sample Rate: 44100 Hz. Sample values on linear scale.", 44100),
        ("Sampling frequency (kHz);44,1", 44100),
        ("sample rate: 48,000 Hz", 48000),
        ("Abtastrate 11.025 kHz", 11025),
        ("dt = 62.5 us", 16000),
        ("48000 // sample rate", 48000),
        ("# 8 kHz sampling rate 16 bit", 8000),
        ("8000 Hz", 8000),
        ("# 1000 Hz", None),
        ("Sample rate: 2.5 MS/s", 2.5e6),
        ("Sample rate: 8 kSa/s", 8000),
        ("# fs = 8000, k = 3", 8000),
        ("# fs = 48000/6", 8000),
        ("# dt = 1/8000", 8000),
        ("Sample interval: 125 microseconds", 8000),
        ("fs\n8000\nh", 8000),
        ("Sample time: 12:30:01", None),
        ("dt: 2024-05-01", None),
        ("# Woofer Fs = 45 Hz, Qts = 0.4", None),
        ("Full scale (FS): 10 V", None),
        ("Level: -6 dBFS 3", None),
    ],
)
def test_a_remark_gives_the_rate(remark, rate, taps, save, read):
    stored = read(save(table(taps, "{v}", head=remark + "\n")))
    assert stored.sample_rate == rate
    np.testing.assert_array_equal(stored.samples, taps)


def test_channels_by_number_or_heading(taps, save, read, refusal):
    path = save("t,left,right\n" + "".join(f"{n / 8000},{v},{-v}\n" for n, v in enumerate(taps)))
    assert "2 channels" in read(path).warnings[0]
    np.testing.assert_array_equal(read(path, channel=1).samples, -taps)
    np.testing.assert_array_equal(read(path, variable="Right").samples, -taps)
    assert "channels 0 to 1" in refusal(path, channel=2)
    assert "Did you mean 'right'" in refusal(path, variable="rihgt")


def test_times_without_a_unit_are_never_guessed_silently(taps, save, read):
    path = save(table(taps, "{ms},{v}", head="time,h\n"))
    assert read(path).sample_rate == 8000
    assert "no unit" in read(path).warnings[0]
    assert (read(path, time_unit="s").sample_rate, read(path, time_unit="s").warnings) == (8, ())


def test_the_first_time_places_zero(taps, save, read):
    def starting(start):
        return read(save("".join(f"{start + n / 48000:.6f},{v}\n" for n, v in enumerate(taps))))

    assert starting(-7 / 48000).time_zero == 7
    assert starting(0.001).time_zero == -48
    assert (starting(1.7e9).sample_rate, starting(1.7e9).time_zero) == (48000, None)


@given(
    rate=st.sampled_from([500, 1000, 3000, 8000, 11025, 16000, 44100, 48000, 96000]),
    style=st.sampled_from([".6f", ".9f", ".6g", ".5e", ".17g"]),
    length=st.integers(200, 3000),
    start=st.integers(-300, 300),
    gap=st.floats(0.01, 0.99),
)
def test_rounded_times_give_the_exact_rate_and_a_lost_row_shows(rate, style, length, start, gap):
    times = np.array([float(format((start + n) / rate, style)) for n in range(length)])
    assert even_rate(times) == rate
    assert even_rate(np.delete(times, int(gap * length))) is None


@pytest.mark.parametrize("line", [0, 17, 39])
@pytest.mark.parametrize(
    "cell", ["NaN", "-inf", "#N/A", "#DIV/0!", "n/a", "about 0.5", "0.5x", "(0.5)", "0.1.2", "1e999"]
)
@pytest.mark.parametrize("row", ["{v}", "{t},{v}"])
def test_a_damaged_cell_is_refused_by_its_line(row, cell, line, taps, save, refusal):
    values = [cell if n == line else v for n, v in enumerate(taps)]
    assert f"line {line + 2}" in refusal(save(table(values, row, head="Duct\n")))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("\n \n", "empty"),
        ("time,value\n", "no row of numbers"),
        ("time,value\n0,0.5\n", "only line 2"),
        ("0\n0.0\n-0\n", "zero"),
        ("t,h\n0,1.0\n0.001,2.0\n0.002,1.0\n0.003", "line 5, column 2 is empty"),
        ("t,h\n0,1.0\n0.001,2.0\n0.002,1.0\n0.004,3.0\n0.005,1.0\n", "uneven: at line 5"),
        ("t,h\n0,1.0\n0.002,2.0\n0.001,1.0\n0.003,3.0\n", "uneven"),
        ("0,1.0\n.001,2.0\n.002,1.0\n.0034,3.0\n.004,1.0\n.005,0\n", "uneven"),
        ("Time (jiffies),h\n0,1.0\n2,2.0\n4,1.0\n", "unit"),
        ("time,h\n12:00:01,1.0\n12:00:02,0.5\n12:00:03,0.7\n", "gives no sample rate"),
        ("t,h\n0,1 V\n0.001,2 mV\n0.002,1 V\n", "unit"),
        ("3,25\n7,5\n2,75\n", "decimal comma"),
        ("1;1,234\n2;5,678\n3;2,345\n", "may mean"),
        ("0,000,0,5\n0,001,-0,25\n0,002,0,125\n", "both separators and decimal marks"),
        ("0.5,,0.25,0.1\n", "value 2"),
        ("0.5\n0.25\n0.1,0.3\n0.2\n0.1\n0.4\n0.2\n0.3\n0.1\n", "line 3"),
        ("48000\n" + "0.5\n-0.25\n" * 8, "sample rate"),
        ("Left:\n0.5\n0.25\nRight:\n1\n-0.5\n", "line 4: 'Right:' is not a number. If another channel"),
        ("t,level (dB)\n0,-3.5\n0.001,-6\n0.002,-9\n", "dB"),
        ("Sample values on dB scale.\n-3.5\n-6\n", "dB"),
        ("# original sample rate 48000\n# sample rate 8000\n0.5\n0.25\n", "several sample rates"),
        ("Time (10^-3 s),h\n0,1.0\n2,2.0\n4,1.0\n", "unit"),
        ("t,h\n0.003,1.0\n0.002,2.0\n0.001,1.0\n0,3.0\n", "backwards"),
        ("t,p,t,s\n0,1,0,2\n.001,.5,.002,1\n.002,.2,.004,0\n", "different times"),
        ("a,b\n1.5,2\n2.5,\n0.5,\n1.5,3\n", "line 3, column 2 is empty"),
        ("0.5\n0.25\n1,234\n-0.1\n", "line 3"),
        ("0.001;0,5\n0.002;0,2\n0.003;0,1\n", "decimal mark"),
        ("8.866\n24.676\n-171\n", "may mean"),
        ("1.234,5\n-12,25\n", "decimal comma"),
        ("1.0e-03 *\n0.5\n0.25\n-0.1\n", "line 1"),
        ("taps = 12,\n40,\n-7,\n3,\n", "line 1"),
        ("real,imag\n1.0,0.0\n0.5,-0.5\n", "spectrum"),
        ("0.500000\n-0.250000\n" * 8 + "0.1", "truncated: line 17"),
        ("5.1E-7\n-2.25E-7\n" * 8 + "1.5", "truncated: line 17"),
        ("0.5\n0.25\n\0\0\0\0", "not plain text"),
    ],
)
def test_refusals_name_the_cause(text, cause, save, refusal):
    assert cause in refusal(save(text))


@pytest.mark.parametrize(("row", "mark"), [("{v}", "."), ("{v}", ","), ("{t:.6f};{v}", ","), ("{n},{t:.6f},{v}", ".")])
def test_a_long_file_is_read_by_blocks_and_checked_by_lines(row, mark, save, read, refusal):
    samples = np.round(np.random.default_rng(0).standard_normal(16000), 9)
    lines = table(samples, row).replace(".", mark).splitlines(keepends=True)
    np.testing.assert_array_equal(read(save("".join(lines) + "End of data\n")).samples, samples)
    for fault in (row.format(n=12000, t=1.5, v="nan").replace(".", mark), "Paused by the user"):
        assert "line 12001" in refusal(save("".join([*lines[:12000], fault + "\n", *lines[12001:]])))
    if "{t" in row:
        assert "uneven: at line 12001" in refusal(save("".join(lines[:12000] + lines[12001:])))
    else:
        assert "line 12001" in read(save("".join([*lines[:12000], "\n", *lines[12000:]]))).warnings[0]


def test_the_user_settles_an_ambiguous_comma(save, read):
    path = save("3,25\n7,5\n2,75\n")
    assert read(path, decimal=",").samples.tolist() == [3.25, 7.5, 2.75]
    assert read(path, decimal=".", channel=1).samples.tolist() == [25, 5, 75]


def test_grouped_thousands(save, read):
    assert read(save("1.234,5\n-12,05\n")).samples.tolist() == [1234.5, -12.05]
    assert read(save("1,234.5\n-12.25\n")).samples.tolist() == [1234.5, -12.25]
    assert read(save('"1,234.5"\n"-12.25"\n')).samples.tolist() == [1234.5, -12.25]


@pytest.mark.parametrize(
    "form",
    [
        {"row": "{n},{v},", "head": "X,CH1,Start,Increment,\nSequence,Volt,0.000000e+00,1.250000e-04\n"},
        {"row": "\t{v}", "head": "Writer_Version\t2\nX0\t0.0\nDelta_X\t0.000125\n\tUntitled\n"},
        {"row": "8000,{v}", "head": "fs,h\n"},
        {"row": "{v}", "tail": "# fs = 8000\n"},
    ],
)
def test_a_rate_wherever_it_stands(form, taps, save, read):
    stored = read(save(table(taps, **form)))
    assert (stored.sample_rate, stored.warnings) == (8000, ())
    np.testing.assert_array_equal(stored.samples, taps)


def test_paths_of_different_lengths_side_by_side(taps, save, read):
    path = save("S,P\n" + "".join(f"{v if n < 6 else ''},{-v}\n" for n, v in enumerate(taps)))
    np.testing.assert_array_equal(read(path, channel=0).samples, taps[:6])
    np.testing.assert_array_equal(read(path, variable="P").samples, -taps)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("# Samples: 64\n0.5\n0.25\n", "may be truncated"),
        ("# fs = 48\n0.5\n0.25\n", "very low"),
        ("# fs = 8000\nt,h\n0,0.5\n0.001,0.2\n", "a remark states 8000 Hz"),
        ("1 Secondary path\n0.5\n0.25\n-0.1\n", "taken as a title"),
        ("0\n0.0\n0.5\n", "pandas"),
        ('h\n""\n0.5\n0.25\n', "line 2 is an empty cell"),
        ("".join(f"{n / 8000}\n" for n in range(20)), "as times do"),
    ],
)
def test_a_doubtful_reading_is_never_silent(text, doubt, save, read):
    assert doubt in read(save(text)).warnings[0]


def test_a_gap_or_a_count_in_a_lone_column_is_reported(taps, save, read):
    assert "line 3" in read(save("0.5\n0.25\n\n0.1\n0.2\n")).warnings[0]
    counted = read(save(table(taps, "{v}", head="40\n")))
    assert "counts the samples" in counted.warnings[0]
    np.testing.assert_array_equal(counted.samples, taps)


@pytest.mark.parametrize(
    "frequencies",
    [np.geomspace(20, 20000, 60), np.geomspace(0.02, 20, 60), np.arange(1, 400) * 0.366211, np.arange(300.0) + 20],
)
@pytest.mark.parametrize("head", ["", "* Measured by REW\n* Freq(Hz) SPL(dB)\n", "Frequency Level\n"])
def test_a_spectrum_without_phase_is_refused(head, frequencies, save, refusal):
    rows = "".join(f"{f:.6f} {70 + np.sin(f):.3f}\n" for f in frequencies)
    assert "spectrum" in refusal(save(head + rows, "spl.txt"))


def test_the_bins_of_an_fft_are_not_taken_for_microseconds(taps, save, read, refusal):
    path = save("".join(f"{n * 15.625},{z.real:.4f}\n" for n, z in enumerate(np.fft.rfft(taps, 512))))
    assert "spectrum" in refusal(path)
    assert read(path, time_unit="us").sample_rate == 64000
