import numpy as np
from numpy.testing import assert_allclose

from flight_app.pipeline.files import read_calibration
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
