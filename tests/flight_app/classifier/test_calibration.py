import io

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from flight_app import InputError, classify
from flight_app.classifier.sensor.calibration import load_calibration, make_calibration
from tests.support.scenes import camera_tables, fields, some_labels, through

CUBE, TRUTH = fields(bands=40, noise=10)
TABLES = camera_tables(37, 40)


def as_file(**arrays):
    np.savez(buffer := io.BytesIO(), **arrays)
    return buffer.getvalue()


@pytest.mark.parametrize("dtype", [np.uint16, np.float64])
@pytest.mark.parametrize("order", [1, -1], ids=["rising", "falling"])
@pytest.mark.parametrize("smile", [0, 4, 25])
def test_radiance_is_at_the_middle_column_s_wavelengths(dtype, order, smile):
    gain, offset, wavelengths = (table[:, ::order] for table in camera_tables(37, 40, smile).values())

    def sky(nm):
        return 9000 + 3000 * np.sin(nm / 60)

    radiance = make_calibration(gain, offset, wavelengths).radiance(
        (sky(wavelengths) / gain + offset)[None].astype(dtype)
    )
    assert_allclose(radiance[0, :, 4:-4], np.tile(sky(wavelengths[18, 4:-4]), (37, 1)), rtol=5e-4)


def test_dead_elements_bands_and_columns():
    gain = np.ones((20, 8))
    gain[3, 4] = gain[:9, 0] = gain[12] = 0
    counts = np.where(gain > 0, 100.0 + 10 * np.arange(8), 5e4)[None]
    counts[0, 5, 2] = np.nan
    calibration = make_calibration(gain)
    expected = np.tile(np.r_[0, 100.0 + 10 * np.arange(1, 8)], (20, 1))
    expected[12], expected[5, 2] = 0, np.nan
    assert_array_equal(calibration.radiance(counts)[0], expected)
    assert np.flatnonzero(calibration.dead_columns).tolist() == [12]


def test_a_model_is_taught_one_way_and_flown_the_other(tmp_path):
    (tmp_path / "camera.npz").write_bytes(as_file(**TABLES))
    labels, back = some_labels(TRUTH), through(CUBE[:, ::-1], TABLES)
    model = classify(through(CUBE, TABLES), labels=labels, calibration=TABLES).model
    for calibration in (tmp_path / "camera.npz", as_file(**TABLES)):
        assert_array_equal(classify(back, model=model, calibration=calibration).labels, TRUTH[:, ::-1])
    assert (classify(back, model=model).labels == TRUTH[:, ::-1]).mean() < 0.9


def test_tables_and_model_follow_a_camera_that_sends_red_first():
    counts, wavelengths = through(CUBE, TABLES), TABLES["wavelengths"][18]
    taught = classify(counts, labels=some_labels(TRUTH), calibration=TABLES)
    flown = classify(
        counts[..., ::-1], model=taught.model, calibration=TABLES, capture={"wavelengths": wavelengths[::-1]}
    )
    assert_array_equal(flown.confidence, taught.confidence)


def test_saturation_is_found_in_the_counts():
    counts = through(CUBE, TABLES)
    counts[:10] = 36_855
    assert classify(counts, calibration=TABLES).screening["saturated_pixels"] == 370


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"gain", "a whole .npz file"),
        (as_file(**TABLES)[:-30], "a whole .npz file"),
        (as_file(radiometric=TABLES["gain"]), "this holds radiometric"),
        (as_file(gain=TABLES["gain"], ofset=TABLES["offset"]), "this holds gain, ofset"),
        (as_file(gain=np.array([[None]])), "real numbers"),
        (as_file(gain=np.ones(40)), "samples × bands"),
        (as_file(gain=-TABLES["gain"]), "positive"),
        (as_file(gain=TABLES["gain"] * np.nan), "not finite"),
        (as_file(gain=TABLES["gain"], offset=TABLES["offset"].T), "in the shape of gain"),
        (as_file(**TABLES | {"wavelengths": TABLES["wavelengths"] / 1000}), "in nm"),
        (as_file(**TABLES | {"wavelengths": TABLES["wavelengths"] * 0 + 500}), "must rise"),
        (as_file(**camera_tables(37, 40, smile=200)), "limit of 8 bands"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named(data, reason):
    with pytest.raises(InputError, match=reason):
        load_calibration(data)


def test_another_camera_s_tables_are_refused():
    with pytest.raises(InputError, match="is for 37 samples × 40 bands, and the capture has 36 × 40"):
        classify(CUBE[:, 1:], calibration=TABLES)
    with pytest.raises(InputError, match="calibration is for other bands"):
        classify(CUBE, calibration=TABLES, capture={"wavelengths": np.linspace(900, 2500, 40)})
