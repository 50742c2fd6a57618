"""Writing small input files, and comparing results."""

import base64
import zlib

import numpy as np
import pandas as pd


def mgf(spectra):
    """Text for (precursor m/z, charge, m/z values, intensities)."""
    return "".join(
        f"BEGIN IONS\nTITLE=s{n}\nPEPMASS={precursor!r}\nCHARGE={charge}+\n"
        + "".join(f"{float(a)!r} {float(b)!r}\n" for a, b in zip(mz, intensity, strict=True))
        + "END IONS\n"
        for n, (precursor, charge, mz, intensity) in enumerate(spectra)
    )


def cv(number, value="", unit=""):
    unit = unit and f' unitAccession="{unit}"'
    return f'<cvParam cvRef="MS" accession="MS:{number}" name="x" value="{value}"{unit}/>\n'


def array(values, content, bits=64, compress=True):
    data = np.asarray(values, f"<f{bits // 8}").tobytes()
    text = base64.b64encode(zlib.compress(data) if compress else data).decode()
    terms = cv(content) + cv(1000523 if bits == 64 else 1000521) + cv(1000574 if compress else 1000576)
    return f'<binaryDataArray encodedLength="{len(text)}">\n{terms}<binary>{text}</binary></binaryDataArray>\n'


def mzml(spectra, activation=1000422, extra="", **encoding):
    body = "".join(
        f'<spectrum index="{n}" id="scan={n + 1}" defaultArrayLength="{len(mz)}">\n{cv(1000511, 2)}{extra}'
        f"<scanList><scan>{cv(1000016, 1.5, 'UO:0000031')}</scan></scanList>"
        f"<precursorList><precursor><selectedIonList><selectedIon>{cv(1000744, precursor)}{cv(1000041, charge)}"
        f"</selectedIon></selectedIonList><activation>{cv(activation)}</activation></precursor></precursorList>"
        f"<binaryDataArrayList>{array(mz, 1000514, **encoding)}{array(intensity, 1000515, **encoding)}"
        "</binaryDataArrayList></spectrum>\n"
        for n, (precursor, charge, mz, intensity) in enumerate(spectra)
    )
    return f'<?xml version="1.0"?>\n<mzML><run><spectrumList>\n{body}</spectrumList></run></mzML>\n'


def fasta(sequences):
    return "".join(f">P{n} protein {n}\n{sequence}\n" for n, sequence in enumerate(sequences))


def peak_lists(frame):
    columns = frame[["precursor_mz", "charge", "mz", "intensity"]]
    return [(float(a), int(z), list(mz), list(height)) for a, z, mz, height in columns.itertuples(index=False)]


def accepted(frame, fdr=0.01):
    frame = frame.compute()
    return frame[~frame["decoy"] & (frame["q_value"] <= fdr)]


def assert_same_results(first, second):
    for name, table in first.tables.items():
        left, right = (frame.compute().reset_index(drop=True) for frame in (table, second.tables[name]))
        assert len(left)
        pd.testing.assert_frame_equal(left, right, check_exact=True)
    assert first.summary["pairs"] == second.summary["pairs"]
