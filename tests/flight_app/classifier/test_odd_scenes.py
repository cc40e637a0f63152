import numpy as np
import pytest
from numpy.testing import assert_array_equal

from flight_app import classify
from flight_app.classifier.features.spaces import COHERENT
from flight_app.classifier.model.file import load_model
from tests.support.scenes import analyst, fields, some_labels, spectra

CUBE, TRUTH = fields(lines=24, samples=24)
FEATURES = ["auto", "pixel", "context", "pca"]


@pytest.mark.parametrize("features", FEATURES)
@pytest.mark.parametrize("colour", [np.arange(24) + 5, np.full(24, 100), np.zeros(24)], ids=["sloped", "flat", "black"])
def test_one_colour(colour, features):
    cube = np.broadcast_to(colour, (9, 8, 24))
    found = classify(cube, classes=3, anchors=10, features=features)
    assert (found.labels == 1).all()
    assert "only 1 distinct" in found.notes[0]
    assert len(np.unique(found.anchors, axis=0)) == 10
    assert (classify(cube, labels=[[0, 0, 7]], features=features).labels == 7).all()


@pytest.mark.parametrize("features", ["auto", "pixel"])
@pytest.mark.parametrize(
    "cut", [np.s_[:1], np.s_[:, 5:6], np.s_[:1, :1], np.s_[:2, ::7], np.s_[:, :, 3:4], np.s_[:, :, :3]], ids=str
)
def test_one_line_one_sample_few_pixels_or_few_bands(cut, features):
    cube, truth = CUBE[cut], TRUTH[cut[:2] if isinstance(cut, tuple) else cut]
    found = classify(cube, labels=analyst(truth), anchors=30, features=features)
    assert len(found.anchors) == min(30, truth.size)
    assert (found.labels == truth).mean() >= 0.9
    assert classify(cube, features=features).labels.all()


def test_one_class():
    assert (classify(CUBE, labels=analyst(TRUTH * 0 + 9), anchors=12).labels == 9).all()


@pytest.mark.parametrize("colours", [spectra(4, 24), np.arange(5)[:, None] * np.full(24, 100)], ids=["shaped", "flat"])
def test_duplicate_pixels(colours):
    assert_array_equal(classify(colours[TRUTH], labels=analyst(TRUTH), anchors=12).labels, TRUTH)
    clusters = classify(colours[TRUTH], classes=4).labels
    assert len(set(zip(clusters.flat, TRUTH.flat, strict=True))) == 4 == clusters.max()


@pytest.mark.parametrize("scale", [1e-300, 1e-6, -1, 1e12, 1e300])
def test_any_scale(scale):
    assert_array_equal(classify(CUBE.astype(float) * scale, labels=analyst(TRUTH), anchors=12).labels, TRUTH)


@pytest.mark.parametrize("features", FEATURES)
def test_a_material_unlike_every_anchor_is_unknown(features):
    cube, truth = fields()
    labels, model = some_labels(truth[:30]), classify(cube, labels=some_labels(truth), features=features).model
    cube[36:44, 10:20] = cube[36:44, 10:20] - spectra(4, 24)[truth[36:44, 10:20]] + 2500 + 900 * (np.arange(24) % 6 < 3)
    truth[36:44, 10:20] = 0
    for found in (classify(cube, labels=labels, features=features), classify(cube, model=model)):
        assert_array_equal(found.labels == 0, truth == 0)
        assert_array_equal(found.confidence == 0, truth == 0)


def test_confidence_is_lower_where_the_map_is_wrong():
    cube, truth = fields(noise=700)
    found = classify(cube, labels=some_labels(truth), features="pixel")
    assert found.confidence[found.labels != truth].mean() < found.confidence[found.labels == truth].mean() - 20


def test_a_ship_in_a_wide_sea_gets_an_anchor():
    truth = np.ones((160, 200), np.uint8)
    truth[:, 150:], truth[70:72, 33:35] = 2, 3
    cube = spectra(3, 16)[truth] + np.random.default_rng(0).normal(0, 25, (*truth.shape, 16))
    assert_array_equal(classify(cube, labels=analyst(truth), anchors=8).labels, truth)


@pytest.mark.parametrize("classes", [1, 2, 4, 9, None])
def test_clusters_are_as_many_as_asked_or_as_the_data_show(classes):
    cube, truth = fields()
    clusters = classify(cube, classes=classes).labels
    assert np.unique(clusters).tolist() == list(range(1, (classes or 4) + 1))
    if classes in (4, None):
        assert sum(np.bincount(truth[clusters == c]).max() for c in range(1, 5)) > 0.99 * truth.size


def test_fewer_clusters_than_the_graph_has_components_is_explained():
    assert "no fewer than 4 components" in classify(fields()[0], classes=2, features="pixel").notes[0]


def test_shade_is_known_and_dark_water_is_not():
    cube, truth = fields(noise=5)
    shaded = cube * np.random.default_rng(0).uniform(0.85, 1.15, (*truth.shape, 1))
    shaded[44:] *= 0.1
    known = classify(shaded, labels=some_labels(truth[:44], each=1)).labels > 0
    assert known[:44].all()
    assert not known[44:].any()


def test_a_boat_among_fields_keeps_its_class_under_the_context_filter():
    cube, truth = fields(lines=90, samples=90, bands=40, noise=60)
    boats = [(12, 30), (50, 8), (71, 60), (33, 80)]
    for place in boats:
        cube[place], truth[place] = cube[place] * 0.3 + 2500 + 900 * np.cos(np.arange(40) / 2), 5
    labels = np.vstack([some_labels(truth % 5), (*boats[0], 5)])
    assert_array_equal(classify(cube, labels=labels, features="context").labels, truth)


def test_stripes_do_not_pass_for_fields():
    random = np.random.default_rng(0)
    truth = random.integers(1, 5, (60, 60), np.uint8)
    cube = (spectra(4, 40)[truth] + random.normal(0, 5, (60, 60, 40))) * (1 + 0.01 * np.sin(np.arange(60) / 6))[
        :, None
    ] ** random.normal(size=40)
    assert load_model(classify(cube, labels=analyst(truth), anchors=12).model).basis.coherence < COHERENT
