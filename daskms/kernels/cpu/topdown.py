"""The CPU's top-down kernels, as one object."""

from daskms.kernels.cpu import align, envelopes, filter


class CpuTopDown:
    best_chains = staticmethod(filter.best_chains)
    align = staticmethod(align.align)
    envelopes = staticmethod(envelopes.convolve)
