"""The floors in docs/accuracy.md for ground that was never taught. With -rP, the figures are printed."""

import itertools

import numpy as np
from scipy import ndimage
from sklearn.metrics import roc_auc_score

from flight_app import classify
from tests.support.public import accuracy, scene, show, teach

SEEDS = 600, 601, 602  # no default was fitted to them
ALONE = "jasper salinas_a samson pavia_pixels botswana_pixels cloud_sentinel2 indian_pines flood_spain".split()


def small(data, name):
    cube, truth = scene(data, name)
    step = 2 if truth.size > 100_000 else 1
    return cube[::step, ::step].astype(np.float32), truth[::step, ::step]


def cities(data):
    return sorted({path.stem[:-2] for path in data.glob("series/cities/*.npz")})


def model_of_only(cube, truth, seed):
    """Pixels with no class have no data either, so the model has never seen them."""
    anchors = max(40, 5 * len(np.unique(truth[truth > 0])))
    return teach(np.where(truth[..., None] > 0, cube, -np.inf), truth, seed, anchors=anchors).model


def in_other_light(cube, random):
    return cube * (
        2 ** random.uniform(-0.5, 0.5) * (1 + np.linspace(-1, 1, cube.shape[2]) * random.uniform(-0.06, 0.06))
    )


def rx(background, cube):
    variances, axes = np.linalg.eigh(np.cov(background.T))
    return (np.square((cube - background.mean(axis=0)) @ axes) / (variances + 1e-6 * variances.mean())).sum(axis=-1)


def one_class_cut_out(first, second, seed):
    (cube, taught), (later, truth), random = first, second, np.random.default_rng(seed)
    shares = np.bincount(truth[truth > 0]) / np.count_nonzero(truth)
    choices = [
        n for n, share in enumerate(shares) if 0.02 < share < 0.5 and np.count_nonzero(taught * (taught != n)) > 1500
    ]
    if not choices:
        return None
    cut, later, known = random.choice(choices), in_other_light(later, random), truth > 0
    model = model_of_only(cube, taught := taught * (taught != cut), seed)
    found, is_new = classify(later, model=model, ask=12, anchor_mask=truth), truth[known] == cut
    answers = truth[tuple(found.anchors[:, :2].T)]
    extended = classify(later, labels=np.c_[found.anchors[:, :2], answers], extend=model).model
    return {
        "AUC": roc_auc_score(is_new, found.novelty[known]),
        "AUC of RX": roc_auc_score(is_new, rx(cube[taught > 0], later[known])),
        "found": np.mean(found.novelty[known][is_new] >= 128),
        "false": np.mean(found.novelty[known][~is_new] >= 128),
        "asked about": cut in answers,
        "right": accuracy(found.labels, truth),
        "then right": accuracy(classify(later, model=extended).labels, truth),
    }


def means(title, rows):
    rows = list(filter(None, rows))
    return {key: show(f"{title}, {key}", np.mean([row[key] for row in rows])) for key in rows[0]}


def test_a_class_that_is_cut_out_of_a_city_on_its_next_date(data):
    pairs = ([small(data, f"{city}_{date}") for date in (1, 2)] for city in cities(data))
    found = means("cities", (one_class_cut_out(*pair, SEEDS[0] + n) for n, pair in enumerate(pairs)))
    assert found["AUC"] >= 0.92 and found["found"] >= 0.6 and found["false"] <= 0.08 and found["then right"] >= 0.87


def test_a_class_that_is_cut_out_of_a_scene_in_other_light(data):
    rows = (one_class_cut_out(*[small(data, name)] * 2, seed) for name in ALONE for seed in SEEDS)
    found = means("scenes", rows)
    assert found["AUC"] >= 0.8 and found["false"] <= 0.04 and found["asked about"] >= 0.85
    assert found["then right"] >= found["right"] + 0.05


def test_objects_are_among_the_finds(data):
    def share_hit(name, seed):
        cube, truth = small(data, name)
        model = model_of_only(cube, np.uint8(~ndimage.binary_dilation(truth == 2, iterations=2)), seed)
        objects, count = ndimage.label(ndimage.binary_dilation(truth == 2), np.ones((3, 3)))
        score = rx(cube.reshape(truth.size, -1), cube)
        peaks = np.argsort(-(score * (score == ndimage.maximum_filter(score, 9))).ravel())[:16]
        ours = classify(in_other_light(cube, np.random.default_rng(seed)), model=model).finds[:, :2]
        hit = {"ours": objects[tuple(ours.T)], "RX": objects.ravel()[peaks]}
        return {who: len(set(numbers) - {0}) / min(count, 16) for who, numbers in hit.items()}

    found = means("objects", (share_hit(path.stem, seed) for path in data.glob("objects/*.npz") for seed in SEEDS[:2]))
    assert found["ours"] >= max(0.65, found["RX"])


def test_floating_matter_on_other_seas(data):
    seas, found, false = [path.stem for path in sorted(data.glob("sea/*.npz"))], [], []
    for clean in (name for name in seas if name.startswith("clean")):
        model = teach(cube := small(data, clean)[0], np.ones(cube.shape[:2], np.uint8), SEEDS[0], anchors=10).model
        for cube, truth in (small(data, name) for name in seas if name != clean):
            novel = classify(cube, model=model).novelty >= 128
            found += [novel[truth > 1].mean()] if (truth > 1).any() else []
            false += [novel[truth == 1].mean()] if (truth == 1).sum() > 15 else []
    assert show("sea, found", np.mean(found)) >= 0.9 and show("sea, false", np.mean(false)) <= 0.04


def test_ordinary_ground_at_another_place_and_a_capture_of_cloud(data):
    names, shares = [f"{city}_1" for city in cities(data)], {1: [], 3: []}
    for start in range(0, len(names), 3):
        model, teachers = None, names[start : start + 3]
        for count, name in enumerate(teachers, 1):
            model = teach(*small(data, name), SEEDS[0], anchors=40, extend=model).model
            for other in itertools.filterfalse(teachers.__contains__, names if count in shares else ()):
                shares[count].append(np.mean(classify(small(data, other)[0], model=model).novelty >= 128))
    for count, some in shares.items():
        show(f"novel after {count} cities, at worst", max(some))
        assert show(f"novel after {count} cities", np.mean(some)) <= (0.2 if count == 1 else 0.1)
    for beirut in ("beirut_1", "beirut_2"):
        cloud = classify(
            10_000 * scene(data, "slovenia_0")[0], model=teach(*small(data, beirut), SEEDS[0], anchors=40).model
        )
        show(f"{beirut}, fit of the cloud", cloud.fit_score)
        show(f"{beirut}, novel in the cloud", np.mean(cloud.novelty >= 128))
