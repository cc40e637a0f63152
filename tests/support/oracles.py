"""The plain numpy twin of each kernel, in float64."""

import numpy as np
import scipy.ndimage


def distances(x, points):
    return np.square(x[:, None].astype(float) - points).sum(axis=2)


def sharpen(scores):
    powers = np.maximum(scores.astype(float), 1e-3) ** 4
    return powers / powers.sum(axis=1, keepdims=True)


def order(anchor, distance, place):
    between = 255 * distance[:, 0] / (distance[:, 1] + np.float32(1e-6))
    return np.lexsort((between.astype(int), place[anchor[:, 1]], place[anchor[:, 0]]))


def smooth(values, present, guides, rate, offset):
    def weights(axis):
        step = np.linalg.norm(np.diff(values[..., :guides].astype(float), axis=axis), axis=2)
        joined = np.delete(present, 0, axis) & np.delete(present, -1, axis)
        return np.exp(-rate * step - offset) * joined

    x = values.astype(float)
    for axis in (1, 0):
        view, weight = np.moveaxis(x, axis, 0), np.moveaxis(weights(axis), axis, 0)[..., None]
        for i in range(1, len(view)):
            view[i] += weight[i - 1] * (view[i - 1] - view[i])
        for i in reversed(range(len(view) - 1)):
            view[i] += weight[i] * (view[i + 1] - view[i])
    return x


def donor_candidates(good, line, sample, reach):
    """The good pixels that bound the gap at (line, sample), with how far each is."""

    def walk(down, right):
        for steps in range(1, max(reach, 3) + 1):
            at = line + steps * down, sample + steps * right
            if not (0 <= at[0] < good.shape[0] and 0 <= at[1] < good.shape[1]):
                return "border" if steps <= 3 else None
            if steps <= reach and good[at]:
                return at, steps
        return None

    found = []
    for way in ((0, -1), (0, 1), (-1, 0), (1, 0)):
        here, opposite = walk(*way), walk(-way[0], -way[1])
        if isinstance(here, tuple) and (isinstance(opposite, tuple) or (opposite and here[1] <= 3)):
            found.append(here)
    return found


def neighbour_distances(x, k, candidates):
    squared, found = distances(x, x), []
    np.fill_diagonal(squared, np.inf)
    last_start = max(-(-len(x) // 8) * 8 - candidates, 0)
    for row in range(len(x)):
        start = min(max(row // 8 - candidates // 16, 0) * 8, last_start)
        found.append(np.sort(squared[row, start : start + candidates])[:k])
    return np.array(found)


def affinities(distance, sharpness):
    kept = np.exp(-sharpness * np.abs(distance - distance[:, :1]) / (distance[:, :1] + 1e-6))
    return kept / kept.sum(axis=1, keepdims=True)


def noisy(residual, good, typical, ratio):
    quiet = np.pad(np.where(good, residual, np.inf), ((0, 0), (4, 4)), constant_values=np.inf)
    least = np.lib.stride_tricks.sliding_window_view(quiet, 4, axis=1).min(axis=2)
    return good & (residual > ratio * np.maximum(typical, np.maximum(least[:, :-5], least[:, 5:])))


def edge_weights(near, anchors, count, pull):
    (neighbour, between), (anchor, kept) = near, anchors
    z = np.zeros((len(anchor), count))
    np.put_along_axis(z, anchor, kept, axis=1)
    bandwidth = np.sqrt(between[:, -1] + 1e-6)
    direct = np.exp(-between / (bandwidth[:, None] * bandwidth[neighbour]))
    return np.hstack([np.take_along_axis(z @ z.T, neighbour, axis=1) * direct, pull * kept])


def dense_graph(target, weight):
    a = np.zeros((len(target), len(target)))
    np.add.at(a, (np.arange(len(target))[:, None], target), weight)
    return a + a.T


def solve(target, weight, seeds, alpha):
    w = dense_graph(target, weight)
    scale = 1 / np.sqrt(w.sum(axis=1) + 1e-12)
    return np.linalg.solve(np.eye(len(w)) - alpha * scale[:, None] * w * scale, seeds)


def triage(x, anchors, labels, ratio, reach, step=6):
    squared = distances(x, anchors)
    near, own = squared.argmin(axis=1), squared.min(axis=1)
    rival = np.where(labels == labels[near, None], 1e30, squared).min(axis=1)
    verdict = labels[near] * (own < ratio * rival)
    for row in (row for row in range(len(x)) if row % step):
        for leader in range(row - row % step, min(row + step, len(x)), step):
            if verdict[leader] and np.square(x[row] - x[leader]).sum() < reach * (rival - own)[leader]:
                near[row], verdict[row] = near[leader], verdict[leader]
                break
    return near, verdict


def levels(x, points, dark):
    fraction, exponent = np.frexp(distances(x[:, :-1], points).min(axis=1) / (np.abs(x[:, -1]) + dark))
    return np.floor(64 + 8 * (exponent + 2 * fraction - 2)).clip(1, 255)


def patches(levels, threshold):
    numbers, count = scipy.ndimage.label(levels >= threshold, np.ones((3, 3)))
    found = []
    for patch in (numbers == number for number in range(1, count + 1)):
        peak = np.unravel_index((levels * patch).argmax(), levels.shape)
        found.append([*map(int, peak), int(patch.sum()), int(levels[peak])])
    return sorted(found)
