"""Mascot generic format."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from daskms.chemistry.activation import Activation
from daskms.formats.spectra import decode, records, scan_numbers, strings
from daskms.formats.streams import Block, Fault
from daskms.kernels.cpu import mgf
from daskms.kernels.cpu.peaks import Peaks
from daskms.kernels.cpu.text import padded

NAME = "MGF"
RECORD_START = re.compile(rb"[\r\n][ \t]{0,64}BEGIN[ \t]{0,64}IONS", re.IGNORECASE)

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_MISSING = r"(?i)^(nan|n/?a|none|null|unknown|)$"
_SCAN_IN_TITLE = (r"(?i)\bscans?(?: number)?[=:]? ?(?P<scan>\d{1,15})", r"\.(?P<scan>\d{1,15})\.\d+\.\d*(?:$|[ .])")


class Header(NamedTuple):
    """The parameters before the first spectrum, which hold for those that do not state their own."""

    parameters: dict[str, str]


def recognises(head: bytes) -> bool:
    return bool(RECORD_START.search(b"\n" + head))


def read_header(text: bytes) -> Header:
    if re.match(rb"\s*BEGIN[ \t]*IONS", text, re.IGNORECASE):
        return Header({})
    pairs = (line.partition("=") for line in decode(text).splitlines())
    return Header({key.strip().upper(): value.strip() for key, equals, value in pairs if equals})


def parse(block: Block, header: Header) -> pa.Table:
    text = padded(block.text)
    for mark in re.finditer(b"\xef\xbb\xbf", block.text) if text.max() >= 0xEF else ():
        text[mark.start() : mark.end()] = ord(" ")  # joined files may each bring a byte-order mark
    lines, fault, place = mgf.split_lines(text)
    if fault:
        raise Fault(place, _explain(fault, text[place : place + 80].tobytes()))
    fields = _Fields(text, lines)

    pepmass = fields.get("PEPMASS", "PRECURSOR_MZ", "PRECURSORMZ")
    after_mass = pc.struct_field(pc.extract_regex(pepmass.values, r"^\S+\s+\S+\s+(?P<z>\d+[-+]?)$"), "z")
    charges = fields.get("CHARGE").falling_back(pepmass._replace(values=after_mass))
    charge, options = charges.mapped(_charges, header.parameters.get("CHARGE", "")).T
    mode = fields.get("IONMODE", "POLARITY").mapped(lambda word: word.lower().startswith(("neg", "-")))
    activation = fields.get("ACTIVATION", "ACTIVATIONMETHOD", "FRAGMENTATION", "FRAGMENTATION_MODE", "INSTRUMENT")
    seconds, minutes = (fields.get(key).numbers(r"$|\s|-|,\d+\.") for key in ("RTINSECONDS", "RTINMINUTES"))
    titles = fields.get("TITLE").values.fill_null("")
    scans = scan_numbers(fields.get("SCANS", "SCAN").values, r"^(?:\w*:)?(?P<scan>\d{1,15})")
    columns = {
        "spectrum_id": titles,
        "scan": np.where(scans < 0, scan_numbers(titles, *_SCAN_IN_TITLE), scans) if (scans < 0).any() else scans,
        "charge": np.where(mode, -abs(charge), charge),
        "charge_options": options,
        "precursor_mz": pepmass.numbers(r"$|\s"),
        "retention_time": np.where(np.isnan(seconds), 60 * minutes, seconds),
        "polarity": np.where(mode | (charge < 0), -1, 1),
        "activation": activation.mapped(_activation, header.parameters.get("INSTRUMENT", "")),
        "profile": np.zeros(len(titles), bool),
        "ms_level": fields.get("MSLEVEL", "MS_LEVEL").mapped(_ms_level),
    }
    return records(columns, Peaks(lines.offsets, lines.mz, lines.intensity), lines.begin)


class _Field(NamedTuple):
    """One parameter of each spectrum; null where it is absent or empty."""

    key: str
    values: pa.Array
    places: np.ndarray

    def falling_back(self, other: "_Field") -> "_Field":
        places = np.where(self.values.is_valid(), self.places, other.places)
        return _Field(self.key, pc.coalesce(self.values, other.values), places)

    def mapped(self, convert: Callable[[str], Any], default: str = "") -> np.ndarray:
        """Convert each distinct value once."""
        encoded = self.values.fill_null(default).dictionary_encode()
        indices, results = encoded.indices.to_numpy(), []
        for number, value in enumerate([*encoded.dictionary.to_pylist(), ""]):
            try:
                results.append(convert(value))
            except ValueError as error:
                raise Fault(self.places[(indices == number).argmax()], f'{self.key} "{value}" {error}') from None
        return np.array(results)[indices]

    def numbers(self, ending: str) -> np.ndarray:
        """The leading number of each value."""
        found = pc.struct_field(pc.extract_regex(self.values, rf"^(?:PT)?(?P<n>{_NUMBER})S?(?:{ending})"), "n")
        if found.null_count > self.values.null_count:
            stated = pc.invert(pc.match_substring_regex(self.values, _MISSING))
            if (row := pc.index(pc.and_(found.is_null(), stated), True).as_py()) >= 0:
                value = self.values[row].as_py()
                raise Fault(self.places[row], f'{self.key} "{value}" is not a number{_comma_hint(value)}')
        return found.cast(pa.float64()).to_numpy(zero_copy_only=False)


class _Fields:
    def __init__(self, text: np.ndarray, lines: mgf.Lines) -> None:
        self.count = len(lines.begin)
        self.spectrum, self.place, key_end, start, end = lines.parameters.T
        keys = pc.ascii_upper(strings(text, self.place, key_end)).dictionary_encode()
        self.codes = {key: code for code, key in enumerate(keys.dictionary.to_pylist())}
        self.values = strings(text, start, end)
        self.key = np.where(pc.binary_length(self.values).to_numpy() > 0, keys.indices.to_numpy(), -1)

    def get(self, *keys: str) -> _Field:
        """The first of these keys that each spectrum has."""
        rows, places = np.full(self.count, -1), np.zeros(self.count, np.int64)
        for key in reversed(keys):
            found = np.flatnonzero(self.key == self.codes.get(key, -2))
            rows[self.spectrum[found]], places[self.spectrum[found]] = found, self.place[found]
        return _Field(keys[0], self.values.take(pa.array(rows, mask=rows < 0)), places)


def _charges(text: str) -> tuple[int, int]:
    """The first charge, and a bit for each where there are several."""
    charge = r"([-+]?)(\d{1,4})(?:\.0*)?(?: ?([-+])(?!\d))?"
    if re.fullmatch(_MISSING, text):
        return 0, 0
    if not re.fullmatch(rf"(?:{charge}(?:[\s,;/]+|$)(?:(?:and|or)\s+)?)+", text, re.IGNORECASE):
        raise ValueError("is not a charge; write it like 2+, or 2+ and 3+")
    stated = [-int(n) if "-" in before + after else int(n) for before, n, after in re.findall(charge, text)]
    positive = [z for z in stated if z > 0]
    return (positive or stated)[0], sum({1 << z for z in positive if z < 32}) if len(positive) > 1 else 0


def _activation(text: str) -> int:
    words = {"ethcd|etcid|etd\\+cid|cid\\+etd": "ETHCD", "e[tc]d": "ETD", "hcd": "HCD", "cid": "CID", "uvpd": "UVPD"}
    named = (name for pattern, name in words.items() if re.search(rf"\b({pattern})\b", text.lower()))
    return Activation[next(named, "UNKNOWN")]


def _ms_level(text: str) -> int:
    level = re.search(r"\d", text)
    return int(level[0]) if level else 2


def _comma_hint(text: str) -> str:
    return "; numbers need a decimal point, and no comma" if re.search(r"\d,\d", text) else ""


def _explain(fault: int, start: bytes) -> str:
    line = decode(re.split(rb"[\r\n\0]", start)[0])
    if fault == mgf.UNFINISHED:
        return "this spectrum has no END IONS; the file is truncated or corrupt"
    if fault == mgf.OUTSIDE:
        return f'"{line}" stands outside BEGIN IONS and END IONS; the file is truncated or corrupt'
    return f'"{line}" is not a peak (m/z and intensity) or a KEY=value line{_comma_hint(line)}'
