import zlib

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.cluster.hierarchy import cut_tree, linkage

from flight_app import kernels
from flight_app.classifier.common.grouping import ward
from tests.support import oracles

SHAPES = [(1, 1, 1), (2, 3, 5), (4, 4, 8), (7, 13, 9), (33, 120, 32), (5, 21, 83), (9, 12, 13), (10, 20, 20)]


def normal(*shape):
    return np.random.default_rng(shape).normal(size=shape).astype(np.float32)


@pytest.mark.parametrize(("rows", "inner", "columns"), SHAPES)
def test_projection_and_distances_of_a_slice_of_columns(rows, inner, columns):
    x, matrix, bias = normal(rows, inner + 3)[:, 1:-2], normal(inner, columns), normal(columns)
    assert_allclose(kernels.Projection(matrix, bias)(x), x.astype(float) @ matrix + bias, atol=1e-4)
    assert_allclose(kernels.Distances(matrix.T)(x), oracles.distances(x, matrix.T), rtol=1e-5, atol=1e-5)
    assert kernels.Distances(x)(x).min() >= 0


@pytest.mark.parametrize("k", [1, 2, 3, 4, 11])
@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (3, 7), (5, 8), (9, 81), (2, 4096)])
def test_smallest(rows, columns, k):
    values, k = np.abs(normal(rows, columns)), min(columns, k)
    index, least = kernels.smallest(values, k)
    assert_array_equal(np.take_along_axis(values, index, axis=1), least)
    assert_allclose(least, np.sort(values, axis=1)[:, :k], rtol=2**-10)


def test_ties_go_to_the_lower_column_and_infinities_come_last():
    values = np.array([[np.inf, 0, 1, 0, 1]], np.float32)
    assert kernels.smallest(values, 5)[0].tolist() == [[1, 3, 2, 4, 0]]


@pytest.mark.parametrize("columns", [1, 3, 4, 13, 16, 17, 20, 26, 33, 46])
def test_row_operations(columns):
    x, points, index = normal(11, columns + 2)[:, 1:-1], normal(3, columns), np.arange(11) % 3
    assert_allclose(kernels.unit_rows(x.copy(), 0.1), x / np.sqrt((x**2).sum(axis=1, keepdims=True) + 0.1), rtol=1e-5)
    assert_array_equal(kernels.take(x, index), x[index])
    assert_array_equal(kernels.take(x, out=np.zeros((11, 50), np.float32)[:, 1 : 1 + columns]), x)
    assert_allclose(kernels.gaps(x, points, index), np.square(x - points[index]).sum(axis=1), rtol=1e-5)
    assert_allclose(kernels.group_sums(x, index, 3), [x[group::3].sum(axis=0) for group in range(3)], atol=1e-5)


def test_out_of_reach():
    x, scales, points, index = normal(40, 19)[:, 1:17], normal(16), normal(3, 16), np.arange(40) % 3
    gaps = np.square(x * scales - points[index]).sum(axis=1)
    limits = np.array([gaps[point::3].mean() for point in range(3)])
    assert_array_equal(kernels.out_of_reach(x, scales, points, limits, index), np.flatnonzero(gaps > limits[index]))


@pytest.mark.parametrize("size", [0, 9_599, 9_600, 9_615, 17_584, 17_600, 19_215, 164_161])
def test_crc32(size):
    data = np.random.default_rng(size).bytes(size)
    assert kernels.crc32(data) == zlib.crc32(data)


@pytest.mark.parametrize("samples", [1, 2, 31])
def test_noisy_pixels(samples):
    residual, good = np.exp(normal(9, samples)), normal(9, samples, 1)[..., 0] > -1
    assert_array_equal(kernels.noisy(residual, good, 0.7, 2), oracles.noisy(residual, good, 0.7, 2))


@pytest.mark.parametrize("columns", [4, 20, 256])
def test_scores(columns):
    x = normal(23, columns)
    kernels.sharpen(sharp := x.copy())
    assert_allclose(sharp, oracles.sharpen(x), rtol=1e-4)
    x[0], labels = -1, np.arange(columns) % 250 + 3
    confidence, label = np.divmod(kernels.winners(x, labels), 256)
    positive = np.maximum(x, 0)
    assert_array_equal(label, labels[positive.argmax(axis=1)] * positive.any(axis=1))
    assert_allclose(confidence, 0.5 + 254 * positive.max(axis=1) / (positive.sum(axis=1) + 1e-30), atol=0.501)


@pytest.mark.parametrize(("rows", "anchors"), [(1, 1), (7, 2), (1001, 5), (50, 300)])
def test_order(rows, anchors):
    random = np.random.default_rng(rows)
    anchor, place = random.integers(anchors, size=(rows, 2)), random.permutation(anchors)
    distance = np.sort(random.integers(9, size=(rows, 2))).astype(np.float32)  # with ties and zeros
    assert_array_equal(kernels.order(anchor, distance, place), oracles.order(anchor, distance, place))


@pytest.mark.parametrize("count", [1, 3, 4, 1001])
def test_exponentials(count):
    x = np.linspace(0, 25, count, dtype=np.float32)
    assert_allclose(kernels.fade(x.copy()), np.exp(-x), rtol=2e-4)
    assert_allclose(kernels.decay(x.copy(), 1.5), np.exp(-1.5 * np.sqrt(x)), rtol=6e-3)
    assert_allclose(kernels.decay(np.full(count, 1e30, np.float32), 1.0), 2.0**-40)


@pytest.mark.parametrize("bands", [1, 3, 8, 24, 40, 94, 121])
def test_screening(bands):
    raw = np.random.default_rng(bands).integers(0, 2**16, (7, bands)).astype(np.uint16)
    middle, gain = np.arange(bands) * 100.0, np.full(bands, 2.0**-14)
    for values in (raw, raw.astype(np.float32)):
        x, energy, beyond = kernels.Scaling(middle, gain, np.full(bands, 2))(values)
        assert_array_equal(x, (raw - middle) * gain)
        assert_allclose(energy, np.square(x.astype(float)).sum(axis=1), rtol=1e-5)
        assert_array_equal(beyond, (np.abs(x) > 2).sum(axis=1))
        matrix, scaling = normal(bands, 32), kernels.Scaling(middle, gain, np.full(bands, 2))
        rows = np.zeros((len(raw) + 1, 36), np.float32)
        inspected = kernels.Description(scaling, matrix).of(values, rows[:-1, 2:-2])
        assert_array_equal(rows, np.pad(kernels.Projection(matrix)(x), ((0, 1), (2, 2))))
        assert_array_equal(inspected, [energy, beyond])
    assert_array_equal(kernels.radiance(raw, middle, gain), x)
    assert_array_equal(kernels.with_bands_reversed(raw), raw[:, ::-1])


@pytest.mark.parametrize("floor", [0, 7, np.nan, -1e9])
@pytest.mark.parametrize("tops", [[np.inf], [28.5, 29], [29, np.nan, 1e9, 27, 28], [-3]])
def test_suspects(floor, tops):
    counts, probes = np.random.default_rng(0).integers(0, 30, (300, 12)), np.array([1, 2, 4, 7, 8, 9, 11])
    first, is_high = counts[:, 1], (counts[:, probes[: len(tops)]] >= tops).any(axis=1)
    for dtype in (np.uint16, np.float32, np.int8):
        found = kernels.Suspects(probes, floor, np.array(tops, float))(counts.astype(dtype))
        assert_array_equal(found, np.flatnonzero((first == floor) | (first == counts[:, 11]) | is_high))


SMALL_IMAGES = [(1, 1), (1, 9), (9, 1), (2, 2), (11, 13), (12, 8)]


@pytest.mark.parametrize(("lines", "samples"), SMALL_IMAGES)
def test_donors(lines, samples):
    values, good, compared = normal(lines, samples, 18), normal(lines, samples) > -0.3, slice(3, 15)
    fault = np.where(good, 2 * (normal(lines, samples) > 1), 1 + 7 * (normal(lines, samples) < -1)).astype(np.uint8)
    for first, end in ((0, lines), (lines // 3, lines - lines // 3)):
        blocks = [part.reshape(-1, 18).copy() for part in np.split(values, [first, end])]
        bad, *found = kernels.donors(blocks, fault, [2], 4, compared)
        assert_array_equal(bad, np.flatnonzero(~good[first:end]))
        for pixel, donor, stand_in in zip(first * samples + bad, *found, strict=True):
            around = oracles.donor_candidates(good, *divmod(pixel, samples), reach=4)
            leading = values[..., compared]
            cost = {a: sum(np.linalg.norm(leading[a] - leading[b]) / steps for b, steps in around) for a, _ in around}
            if not around:
                assert donor == -1
                assert_array_equal(stand_in, values[divmod(pixel, samples)])
            else:
                assert cost[divmod(donor, samples)] == pytest.approx(min(cost.values()), rel=1e-5)
                assert_array_equal(stand_in, values[divmod(donor, samples)])


@pytest.mark.parametrize(("lines", "samples"), SMALL_IMAGES)
def test_smoothing(lines, samples):
    values, good = normal(lines, samples, kernels.CHANNELS), normal(lines, samples) > -0.8
    expected = oracles.smooth(values, good, 6, 0.2, 0.04)
    kernels.smooth(values, good, 0.2, 0.04)
    assert_allclose(values, expected, atol=2e-3)  # the root is good to 7e-4


@pytest.mark.parametrize(("rows", "dims", "candidates"), [(2, 1, 16), (23, 5, 24), (41, 12, 40), (203, 20, 128)])
def test_graph(rows, dims, candidates):
    x, k = normal(rows, dims), min(5, rows - 1)
    near = kernels.neighbours(x, k, candidates)
    assert_allclose(near[1], oracles.neighbour_distances(x, k, candidates), rtol=1e-3, atol=1e-5)
    assert_allclose(near[1], np.take_along_axis(oracles.distances(x, x), near[0], axis=1), rtol=1e-4, atol=1e-5)
    anchor, distance = kernels.smallest(kernels.Distances(normal(7, dims))(x), 2)
    z = kernels.affinities(distance, 1.5)
    assert_allclose(z, oracles.affinities(distance, 1.5), rtol=1e-3, atol=1e-9)
    target, weight = kernels.edges(near, (anchor, z), 7, 0.5)
    assert_array_equal(target[:rows], np.hstack([near[0], rows + anchor]))
    assert_allclose(weight[:rows], oracles.edge_weights(near, (anchor, z), 7, 0.5), rtol=1e-3, atol=1e-9)
    assert not weight[rows:].any()


@pytest.mark.parametrize(("nodes", "classes"), [(2, 4), (9, 8), (50, 12), (101, 16), (40, 36)])
def test_solver_reaches_the_closed_form(nodes, classes):
    random = np.random.default_rng(nodes)
    target = (np.arange(nodes)[:, None] + random.integers(1, nodes, (nodes, 3))) % nodes
    weight, seeds = random.random((nodes, 3)), random.random((nodes, classes))
    seeds[:, -1] = 0  # a class without labels must stay at zero
    assert_allclose(kernels.solve(target, weight, seeds, 0.9, 40), oracles.solve(target, weight, seeds, 0.9), rtol=1e-4)


@pytest.mark.parametrize("wrong", [-1, 3])
@pytest.mark.parametrize("position", range(7))
def test_one_index_out_of_range_is_refused(position, wrong):
    index = np.full(7, 2)
    index[position] = wrong
    with pytest.raises(ValueError, match="indices below 3"):
        kernels.take(normal(3, 2), index)


def test_what_would_overrun_a_buffer_is_refused():
    with pytest.raises(ValueError, match="indices below 2"):
        kernels.solve(np.array([[1], [2]]), np.ones((2, 1)), np.ones((2, 4)), 0.5, 1)
    with pytest.raises(ValueError, match="3 columns"):
        kernels.Projection(normal(3, 2))(normal(1, 2))
    with pytest.raises(ValueError, match="k ≤ columns"):
        kernels.smallest(normal(2, 2), 3)


@pytest.mark.parametrize(("length", "taps"), [(1, 3), (7, 1), (40, 3), (75, 7)])
def test_blend(length, taps):
    random = np.random.default_rng(0)
    x, weights = random.random((3, length), np.float32), random.random((taps, length), np.float32)
    padded = np.pad(x, ((0, 0), (taps // 2, taps // 2)))
    weights[0, :32] = weights[-1, 16:48] = 0
    assert_array_equal(kernels.Blend(weights)(x), sum(weights[n] * padded[:, n : n + length] for n in range(taps)))


@pytest.mark.parametrize(("rows", "inner", "columns"), SHAPES)
def test_a_product_rounds_as_plain_float32_does_on_every_processor(rows, inner, columns):
    x, matrix, expected = normal(rows, inner), normal(inner, columns), np.zeros((rows, columns), np.float32)
    for term in range(inner):
        expected += x[:, term, None] * matrix[term]
    assert_array_equal(kernels.Projection(matrix)(x), expected)


@pytest.mark.parametrize("columns", [4, 14, 20, 26, 34])
def test_halves(columns):
    x = normal(9, columns) * np.float32(10) ** (np.arange(9, dtype=np.float32)[:, None] - 5)
    x[0, 0], x[1, 1] = 1e9, 0
    kernels.round_rows(x, rounded := np.empty_like(x))
    assert_allclose(rounded, x.clip(-65_504, 65_504), rtol=2**-11, atol=2**-14)
    kernels.to_halves(rounded, halves := np.empty(x.shape, np.float16))
    kernels.from_halves(halves, again := np.empty_like(x))
    assert_array_equal(halves, rounded)
    assert_array_equal(again, rounded)


@pytest.mark.parametrize(("rows", "columns"), [(1, 1), (2, 3), (7, 5), (201, 4)])
def test_columns_and_counts(rows, columns):
    x, ranks = np.rint(3 * normal(rows, columns)), (rows // 2, rows // 9, rows - 1)
    assert_array_equal(kernels.ranked(x, ranks), np.sort(x, axis=0)[list(ranks)])
    assert_array_equal(kernels.transpose(x), x.T)
    assert_array_equal(kernels.subtract(x[1:], x[:-1]), np.diff(x, axis=0))
    assert_array_equal(
        kernels.histogram(levels := np.abs(x).astype(np.uint8)), np.bincount(levels.ravel(), minlength=256)
    )
    assert_array_equal(kernels.group_sums(x, np.zeros(rows), 1, x[:, 0]), [x[:, 0] @ x])


@pytest.mark.parametrize(("rows", "dims", "anchors"), [(1, 1, 1), (5, 3, 2), (200, 5, 19), (99, 20, 40)])
def test_triage(rows, dims, anchors):
    points, labels = normal(anchors, dims), (np.arange(anchors) + 1) % 4
    x = points[np.arange(rows) // 9 % anchors] + 0.3 * normal(rows, dims, 1)[..., 0]
    near, verdict, doubtful, squared = (triage := kernels.Triage(points, labels, 0.4, 0.25)).sort(x, True)
    assert sorted(doubtful) == np.flatnonzero(verdict == 0).tolist()
    assert_allclose(squared[:, :anchors], oracles.distances(x[doubtful], points[triage.order]), atol=1e-4)
    expected = oracles.triage(x, points, labels, 0.4, 0.25)
    assert_array_equal(near, expected[0])
    assert_array_equal(verdict & 255, expected[1])


@pytest.mark.parametrize(("points", "groups"), [(1, 1), (2, 1), (30, 4), (30, 30)])
def test_ward_agrees_with_scipy(points, groups):
    x = normal(points + 1, 3)
    theirs = cut_tree(linkage(x, "ward"), groups)[:, 0]
    ours = ward(x, np.ones(len(x)), groups)
    assert_array_equal(ours[:, None] == ours, theirs[:, None] == theirs)


def test_mending_residuals_and_borrowing():
    x = normal(3, 16)
    kernels.mend(mended := x.copy(), np.array([[1, 0, 2]]), np.array([0.25]))
    assert_allclose(mended[:, 1], 0.75 * x[:, 0] + 0.25 * x[:, 2], rtol=1e-5)
    energy = np.square(x[:, 2:14]).sum(axis=1) + np.array([4, 0, -1])
    assert_allclose(kernels.residuals(x[:, 2:14], energy, x[:, 1]), [4, 0, 0], atol=1e-3)
    assert_allclose(x[:, 1], [2, 0, 0], atol=1e-3)
    lent, lenders, own = normal(4, 16), np.array([[0, 1], [3, 3], [2, 0]]), np.arange(3)
    assert_allclose(
        kernels.borrow(x.copy(), own, lent, lenders), own[:, None] * x + lent[lenders].sum(axis=1), atol=1e-5
    )
    x = normal(60, 5)
    assert_allclose(kernels.neighbours(x, 2, 16, every=4)[1], np.sort(oracles.distances(x, x[::4]))[:, :2], atol=1e-4)


@pytest.mark.parametrize(("rows", "dims", "points"), [(1, 1, 1), (33, 12, 40), (70, 13, 51)])
def test_levels(rows, dims, points):
    x, taught = normal(rows, dims + 1) * np.logspace(-3, 5, rows, dtype=np.float32)[:, None], normal(points, dims)
    found = kernels.Levels(taught, 0.1).of(x)
    assert np.abs(found - oracles.levels(x, taught, 0.1)).max() <= 1
    assert kernels.Levels(taught, 0.1).of(np.c_[taught, np.ones(points, np.float32)]).max() == 1


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (40, 31), (41, 64)])
@pytest.mark.parametrize("threshold", [1, 3, 5, 8])
def test_patches(shape, threshold):
    levels = np.random.default_rng(shape).integers(0, 9, shape, np.uint8)
    patches = kernels.Patches(shape[1], threshold)
    found = [*(patches.ended_by(levels[line : line + 7]) for line in range(0, len(levels), 7)), patches.the_rest()]
    assert sorted(np.vstack(found).tolist()) == oracles.patches(levels, threshold)
