"""Fragmentation methods, and the ion series that each one gives."""

from enum import IntEnum

from daskms.chemistry.masses import AMMONIA, ELEMENTS, WATER


class Activation(IntEnum):
    UNKNOWN = 0
    CID = 1
    HCD = 2
    ETD = 3
    ETHCD = 4
    UVPD = 5


#: An ion's neutral mass minus the sum of its residues. `z` is the radical z+1 of electron transfer.
ION_OFFSETS = {
    "a": -ELEMENTS["C"] - ELEMENTS["O"],
    "b": 0.0,
    "c": AMMONIA,
    "x": ELEMENTS["C"] + 2 * ELEMENTS["O"],
    "y": WATER,
    "z": WATER - AMMONIA + ELEMENTS["H"],
}

#: Pairs of an N-terminal and a C-terminal series.
ION_SERIES = {
    Activation.CID: ("by",),
    Activation.HCD: ("by",),
    Activation.ETD: ("cz",),
    Activation.ETHCD: ("by", "cz"),
    Activation.UVPD: ("by", "ax"),
}
