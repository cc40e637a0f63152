import numpy as np
import pytest
from numpy.testing import assert_allclose

from flight_app import InputError
from flight_app.inputs.files import read_calibration
from ground_sim.inputs.number_tables import read_table
from tests.support.commandline import refused, succeed

RANDOM = np.random.default_rng(0)
RADIOMETRIC, DESTRIPING = RANDOM.uniform(1e-3, 2e-3, (5, 4)), RANDOM.uniform(0.9, 1.1, (5, 4))
SMILE = np.linspace(400, 800, 4) + RANDOM.random((5, 1))


def test_tables_in_separate_files(tmp_path):
    np.savetxt(tmp_path / "radiometric_matrix.csv", RADIOMETRIC, delimiter=",", encoding="utf-8-sig")
    (tmp_path / "Smile.csv").write_text(
        "\r\n".join(";".join(map(str, row)) for row in SMILE.tolist()).replace(".", ",")
    )
    np.savez(tmp_path / "destriping_v1.npz", DESTRIPING)
    succeed("calibration", *tmp_path.iterdir(), "--camera-order", "--bin-factor", 3, "--out", tmp_path / "out.npz")
    found = read_calibration(tmp_path / "out.npz")
    assert_allclose(found.gain[:, ::-1], RADIOMETRIC * DESTRIPING, rtol=1e-6)
    assert_allclose(found.wavelengths[:, ::-1], SMILE, rtol=1e-6)
    assert (found.offset == 24).all()
    assert "File exists" in refused("calibration", tmp_path / "radiometric_matrix.csv", "--out", tmp_path / "out.npz")


def test_what_is_not_a_set_of_tables_is_named(tmp_path):
    for name, table in (("smile", SMILE), ("radiometric", RADIOMETRIC[1:]), ("other", SMILE)):
        np.save(tmp_path / f"{name}.npy", table)
    (tmp_path / "destriping.csv").write_text("1,2\n3\n")

    def refusal(*names):
        return refused("calibration", *(tmp_path / name for name in names), "--out", tmp_path / "out.npz")

    assert "radiometric table is missing" in refusal("smile.npy")
    assert "not of one capture mode" in refusal("smile.npy", "radiometric.npy")
    assert "in its name" in refusal("other.npy")
    assert "not a table" in refusal("destriping.csv")


def test_hypso_1_s_own(data, tmp_path):
    printed = succeed("calibration", data / "hypso" / "calibration_hypso1_nominal.npz", "--out", tmp_path / "out.npz")
    assert "684 samples × 120 bands, 2,324 dead elements" in printed
    assert (tmp_path / "out.npz").stat().st_size < 2**20


def as_text(separator=",", corner=None, headings=None, labels=None):
    rows = [[] if corner is None else [corner]] * bool(headings)
    rows = [[*row, *map(str, headings)] for row in rows]
    rows += [
        [*([] if labels is None else [str(labels[n])]), *map(repr, row)] for n, row in enumerate(RADIOMETRIC.tolist())
    ]
    return "".join(separator.join(row) + "\n" for row in rows)


SAVED = {
    "numpy, with a header and a footer": f"# gain table\n# 2 of 3\n{as_text(' ')}# end\n",
    "pandas": as_text(corner="", headings=range(4), labels=range(5)),
    "pandas with no index": as_text(headings=range(4)),
    "R": as_text(corner='""', headings=[f'"V{n}"' for n in range(4)], labels=[f'"{n}"' for n in range(1, 6)]),
    "wavelengths above": as_text(headings=[400.5, 500, 600, 700]),
    "wavelengths above, and names beside": as_text("\t", "sample", [400.5, 500, 600, 700], "abcde"),
    "a German sheet with a title, a margin and notes": "sep=;\nVerstärkung;2024\n;;;;\n"
    + as_text(";", labels=[""] * 5).replace(".", ",").replace("\n", ";;geprüft;7\n", 1)
    + "Mean;1;1;1;1\nQuelle: Labor\n",
}


@pytest.mark.parametrize("way", SAVED)
def test_whatever_stands_above_or_beside_the_numbers(way):
    assert_allclose(read_table(SAVED[way], 1000), RADIOMETRIC, rtol=0)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("1.5,2,3\n4,#DIV/0!,6\n7,8,9\n", "row 2, column 2 is '#DIV/0!'"),
        ("gain\n1.5,,3\n4,5,6\n7,8,9\n", "row 2, column 2 is ''"),
        ("1.5,2,3\n4,5,6\n7\n", "row 3 has 1 numbers"),
        ("1.5,2,3\n4,5,6,7\n7,8,9\n", "row 2 has 4 numbers"),
        ("1.5,2,,3.5\n4,5,,6.5\n", "column 4 has values too"),
        ("1.5," * 5000, "the limit"),
    ],
    ids=range(6),
)
def test_the_row_at_fault_is_named(text, reason):
    with pytest.raises(InputError, match=reason):
        read_table(text, 1000)
