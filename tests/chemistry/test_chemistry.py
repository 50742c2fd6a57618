import pytest
from pyteomics import mass

from daskms import InputError
from daskms.chemistry import unimod
from daskms.chemistry.enzymes import Enzyme
from daskms.chemistry.masses import RESIDUES
from daskms.chemistry.modifications import Modification
from daskms.chemistry.tolerance import Tolerance


def test_residue_masses_agree_with_pyteomics():
    assert pytest.approx({letter: mass.std_aa_mass[letter] for letter in RESIDUES}, abs=1e-6) == RESIDUES


def test_the_common_modifications_are_unimod_s():
    assert set(unimod.COMMON) <= set(unimod.entries())


@pytest.mark.parametrize(
    ("typed", "written", "delta"),
    [
        ("oxidation@m", "Oxidation@M", 15.994915),
        ("Oxidation (M)", "Oxidation@M", 15.994915),
        ("UNIMOD:39@C", "Methylthio@C", 45.987721),
        ("+229.1629@K", "+229.1629@K", 229.1629),
        ("Phospho@YTS", "Phospho@STY", 79.966331),
        ("Acetyl (Protein N-term)", "Acetyl@protein-N-term", 42.010565),
        ("Gln->pyro-Glu (N-term Q)", "Gln->pyro-Glu@N-term:Q", -17.026549),
        ("Label:13C(6)15N(2)@K", "Label:13C(6)15N(2)@K", 8.014199),
    ],
)
def test_modifications_are_read_as_people_type_them(typed, written, delta):
    mod = Modification.parse(typed)
    assert (str(mod), mod.mass) == (written, delta)
    assert Modification.parse(written) == mod


@pytest.mark.parametrize(
    ("parse", "typed", "message"),
    [
        (Modification.parse, "Oxidaton@M", "did you mean Oxidation"),
        (Modification.parse, "Oxidation", "names no site"),
        (Modification.parse, "Acetyl@protien-N-term", "is not a site"),
        (Modification.parse, "UNIMOD:99999@M", "unknown modification"),
        (Enzyme.parse, "tripsin", "did you mean trypsin"),
        (Enzyme.parse, "KR|P", "not a cleavage rule"),
        (Tolerance.parse, "10", "with a unit"),
        (Tolerance.parse, "0ppm", "allows no mass"),
        (Tolerance.parse, "0,5Da", "not a tolerance"),
    ],
)
def test_mistakes_are_explained(parse, typed, message):
    with pytest.raises(InputError, match=message):
        parse(typed)


def test_tolerances_and_enzymes_take_loose_spellings():
    assert Tolerance.parse(" 0.5 da") == Tolerance(-0.5, 0.5, "Da")
    assert Tolerance.parse("-150:500Da") == Tolerance(-150, 500, "Da")
    trypsin = Enzyme.parse("Trypsin").cuts
    assert "KA" in trypsin and "KP" not in trypsin and "AK" not in trypsin
    assert Enzyme.parse("LysC, arg_c").cuts == Enzyme.parse("[kr]|{p}").cuts == trypsin
