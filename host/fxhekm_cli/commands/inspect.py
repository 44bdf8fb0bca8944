"""`fxhekm inspect`: say what was read from a file."""

from __future__ import annotations

import logging
import re
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fxhekm.support import InputError
from fxhekm_cli.console import JsonOption, finish

if TYPE_CHECKING:
    from fxhekm.readers import Measurement


def inspect(
    file: Annotated[str, typer.Argument(metavar="FILE", help="An impulse response or a recording.")],
    picture: Annotated[
        str | None, typer.Argument(metavar="[PICTURE]", help="Where --plot draws: .png, .svg or .pdf.")
    ] = None,
    plot: Annotated[
        bool, typer.Option("--plot", help="Draw the signal and its spectrum to PICTURE, or to ./FILE.png.")
    ] = False,
    variable: Annotated[str | None, typer.Option(help="The variable, C array, worksheet or column heading.")] = None,
    channel: Annotated[str | None, typer.Option(help="The channel or SOFA receiver: its name, or from 0.")] = None,
    position: Annotated[str | None, typer.Option(help="In a SOFA file: a number, or AZIMUTH,ELEVATION.")] = None,
    sample_rate: Annotated[float | None, typer.Option(help="The rate in Hz, if the file states none.")] = None,
    numerator: Annotated[str | None, typer.Option(help="The numerator of a pole-zero model.")] = None,
    denominator: Annotated[str | None, typer.Option(help="Its denominator.")] = None,
    time_zero: Annotated[float | None, typer.Option(help="The sample at which t = 0.")] = None,
    time_column: Annotated[int | None, typer.Option(help="The time column, from 0; -1 for none.")] = None,
    time_unit: Annotated[str | None, typer.Option(help="s, ms, us, ns, min or samples.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark: '.' or ','.")] = None,
    encoding: Annotated[str | None, typer.Option(help="The text encoding, such as cp1251.")] = None,
    gain: Annotated[float | None, typer.Option(help="A factor for the stored values.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Show what is read from a measurement file, as stored.

    Each option but --plot and --json is also a key of a source in the design file.
    """
    from fxhekm.readers import Source, read_measurement, resolve_path

    if picture and not plot:
        raise InputError(f"inspect reads one file, but was also given '{picture}'. To draw to it, add --plot.")
    if picture and Path(file).suffix.lower() in (".png", ".svg", ".pdf"):
        file, picture = picture, file  # inspect --plot PICTURE FILE
    source = Source(
        resolve_path(file, Path()),
        variable=variable,
        channel=_choice(channel),
        position=_position(position),
        sample_rate=sample_rate,
        numerator=numerator,
        denominator=denominator,
        time_zero=time_zero,
        time_column=time_column,
        time_unit=time_unit,
        decimal=decimal,
        encoding=encoding,
        gain=gain,
    )
    stored = read_measurement(source)
    if doubt := _latency_doubt(stored):
        logging.getLogger("fxhekm.inspect").warning("%s: %s", source.file.name, doubt)
        stored = stored.with_warnings(doubt)
    drawn = Path(picture or f"{source.file.name}.png") if plot else None
    if drawn:
        from fxhekm.readers.plot import plot_measurement

        plot_measurement(stored, drawn, source.file.name)
    finish(_result(stored, drawn), _summary(stored, drawn), as_json)


def _choice(text: str | None) -> int | str | None:
    return int(text) if text and re.fullmatch(r"-?\d{1,9}", text) else text


def _position(text: str | None) -> Any:
    with suppress(ValueError):
        if text and "," in text:
            return [float(part) for part in text.strip("[]").split(",")]
    return _choice(text)


def _latency_doubt(stored: Measurement) -> str | None:
    from fxhekm.readers import arrival, latency_warning, response_span

    if stored.sample_rate is None or response_span(stored.samples) is None:
        return None
    return latency_warning((arrival(stored.samples) - (stored.time_zero or 0)) / stored.sample_rate)


def _result(stored: Measurement, drawn: Path | None) -> dict[str, Any]:
    return {
        "format": stored.format,
        "sample_rate": stored.sample_rate,
        "length": len(stored.samples),
        "peak_index": stored.peak_index,
        "peak": stored.peak,
        "channels": stored.channels,
        "channel_names": stored.channel_names,
        "time_zero": stored.time_zero,
        "gain": stored.gain,
        "notes": stored.notes,
        "warnings": stored.warnings,
        "plot": drawn,
    }


def _summary(stored: Measurement, drawn: Path | None) -> str:
    rate, length, peak_index = stored.sample_rate, len(stored.samples), stored.peak_index
    peak_time = f" (t = {1000 * (peak_index - (stored.time_zero or 0)) / rate:.4g} ms)" if rate else ""
    names = ", ".join(stored.channel_names[:16]) + ", ..." * (len(stored.channel_names) > 16)
    rows = {
        "Format": stored.format,
        "Sample rate": f"{rate:.10g} Hz" if rate else "not stored: the design's rate is assumed",
        "Length": f"{length:,} samples" + (f" ({length / rate:.4g} s)" if rate else ""),
        "Channels": f"{stored.channels}: {names}" if names else stored.channels,
        "Peak": f"{stored.samples[peak_index]:.6g} at sample {peak_index:,}{peak_time}",
        "t = 0": "not stated" if stored.time_zero is None else f"at sample {stored.time_zero:,.10g}",
        "Gain": None if stored.gain == 1 else f"{stored.gain:g}, applied when a design loads it",
        "Plot": drawn,
    }
    return "\n".join([*(f"{name:<13}{value}" for name, value in rows.items() if value is not None), *stored.notes])
