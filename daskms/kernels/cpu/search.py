"""The CPU's search kernels, as one object."""

from typing import TypeVar

from daskms.kernels.cpu import forms, sdp

T = TypeVar("T")


class CpuKernels:
    most_forms = 1 << 17  # their ladders, about 10 MB, stay in the last-level cache

    mass_histogram = staticmethod(forms.mass_histogram)
    modified_forms = staticmethod(forms.modified_forms)
    fragment_ladders = staticmethod(forms.fragment_ladders)
    score_candidates = staticmethod(sdp.score_candidates)

    def upload(self, arrays: T) -> T:
        return arrays

    download = upload
