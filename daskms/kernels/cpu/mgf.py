"""Splitting MGF text into spectra, parameter lines and peaks."""

from typing import NamedTuple

import numpy as np

from daskms.kernels.cpu.intrinsics import load_word
from daskms.kernels.cpu.jit import inlined, kernel
from daskms.kernels.cpu.text import PADDING, read_number, word
from daskms.kernels.layout import Array

NOT_A_PEAK, UNFINISHED, OUTSIDE = 1, 2, 3

_LOWER = 0x2020202020202020
_BEGIN, _END, _IONS, _NAN, _INF = map(word, ("begin", "end", "ions", "nan", "inf"))


class Lines(NamedTuple):
    begin: Array  # int64 [spectra]: the place of BEGIN IONS
    offsets: Array  # int64 [spectra + 1], into mz and intensity
    mz: Array  # float64
    intensity: Array  # float64
    #: int64 [parameters, 5]: the spectrum, then the start and end of the key and of the value
    parameters: Array


@inlined
def _skip_blanks(text: Array, at: int) -> int:
    while text[np.uint64(at)] == 32 or text[np.uint64(at)] == 9:
        at += 1
    return at


@inlined
def _starts_with(text: Array, at: int, lower_word: int, length: int) -> bool:
    return (np.int64(load_word(text, at)) | _LOWER) & ((1 << 8 * length) - 1) == lower_word


@inlined
def _read_column(text: Array, at: int) -> tuple[float, int]:
    """A number, NaN or infinity (both read as NaN) that fills its column; the place is -1 otherwise."""
    value, end = read_number(text, at)
    if end == at:
        end += text[at] == 45 or text[at] == 43
        if not (_starts_with(text, end, _NAN, 3) or _starts_with(text, end, _INF, 3)):
            return value, -1
        while text[end] >= 65:
            end += 1
    return value, end if text[np.uint64(end)] <= 32 else -1


@kernel
def _split(text: Array, lines: Lines) -> tuple[int, int, int, int]:
    size = len(text) - PADDING
    at, spectra, peaks, parameters, inside = 0, 0, 0, 0, False
    while at < size:
        start = at = _skip_blanks(text, at)
        byte = text[np.uint64(at)]
        if byte == 10 or byte == 13:
            at += 1
            continue
        mz, after = _read_column(text, at)
        if after >= 0 and inside:
            at, intensity = _skip_blanks(text, after), 1.0
            if text[np.uint64(at)] > 32:
                intensity, at = _read_column(text, at)
                if at < 0:
                    return NOT_A_PEAK, start, spectra, parameters
            lines.mz[np.uint64(peaks)], lines.intensity[np.uint64(peaks)] = mz, intensity
            peaks += 1
        equals = -1
        while at < size and text[np.uint64(at)] != 10 and text[np.uint64(at)] != 13:
            if equals < 0 and text[np.uint64(at)] == 61:
                equals = at
            at += 1
        if (after >= 0 and inside) or byte == 35 or byte == 59 or byte == 33 or byte == 47 or start == size:
            continue
        if equals >= 0:
            if inside:
                lines.parameters[parameters, 0] = spectra - 1
                lines.parameters[parameters, 1], lines.parameters[parameters, 2] = start, equals
                lines.parameters[parameters, 3], lines.parameters[parameters, 4] = equals + 1, at
                parameters += 1
        elif _starts_with(text, start, _BEGIN, 5) and _starts_with(text, _skip_blanks(text, start + 5), _IONS, 4):
            if inside:
                break
            lines.begin[spectra] = start
            spectra += 1
            inside = True
        elif _starts_with(text, start, _END, 3) and _starts_with(text, _skip_blanks(text, start + 3), _IONS, 4):
            if not inside:
                return OUTSIDE, start, spectra, parameters
            lines.offsets[spectra] = peaks
            inside = False
        elif inside:
            return NOT_A_PEAK, start, spectra, parameters
        elif spectra:
            return OUTSIDE, start, spectra, parameters
    return (UNFINISHED, lines.begin[spectra - 1], spectra, parameters) if inside else (0, 0, spectra, parameters)


def split_lines(text: np.ndarray) -> tuple[Lines, int, int]:
    """Parse a padded text. Also returns the first fault (0 for none) and its place."""
    # Sized for the shortest possible lines; pages that are never written cost nothing.
    most_spectra, most_lines = len(text) // 9 + 1, len(text) // 2
    lines = Lines(
        np.empty(most_spectra, np.int64),
        np.zeros(most_spectra + 1, np.int64),
        np.empty(most_lines),
        np.empty(most_lines),
        np.empty((np.count_nonzero(text == ord("=")), 5), np.int64),
    )
    fault, place, spectra, parameters = _split(text, lines)
    peaks = lines.offsets[spectra]
    return (
        Lines(
            lines.begin[:spectra],
            lines.offsets[: spectra + 1],
            lines.mz[:peaks],
            lines.intensity[:peaks],
            lines.parameters[:parameters],
        ),
        fault,
        place,
    )
