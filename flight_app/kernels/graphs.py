"""Soft labels, the graph of a slice, and its solve."""

import numpy as np

from flight_app.base.arithmetic import ceil_div
from flight_app.kernels.checks import dense, indices, padded, require, stride_of_output, strided
from flight_app.kernels.library import call
from flight_app.kernels.products import PANEL

MAX_CANDIDATES = 256
CLASS_GROUP = 16
_ORDER_STEPS = 256

Pairs = tuple[np.ndarray, np.ndarray]


def score_columns(classes: int) -> int:
    """Scores are kept in whole vectors; the columns past the classes hold zeros."""
    return padded(classes, 4)


def _require_scores(scores: np.ndarray) -> None:
    require(scores.shape[1] in range(4, 257, 4), "scores in 4 to 256 columns, a multiple of 4")


def sharpen(scores: np.ndarray) -> None:
    """Rows become max(scores, 0.001)⁴, each scaled to sum to one."""
    _require_scores(scores)
    call("sharpen", scores, stride_of_output(scores), *scores.shape)


def winners(scores: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """uint16 (n,): the label of the best column, 0 if no score is positive, plus 256 × its share from 1 to 255."""
    _require_scores(scores)
    require(labels.shape == scores.shape[1:], "one label a column")
    verdict = np.empty(len(scores), np.uint16)
    call("winners", *strided(scores), *scores.shape, dense(labels, np.uint8), verdict)
    return verdict


def order(anchor: np.ndarray, distance: np.ndarray, place: np.ndarray) -> np.ndarray:
    """Row numbers by place[anchor[:, 0]], then by place[anchor[:, 1]], then by the ratio of the two distances."""
    rows, count = len(anchor), len(place)
    require(anchor.shape == distance.shape == (rows, 2), "two anchors a pixel")
    work, found = np.empty(4 * rows + count + _ORDER_STEPS, np.int32), np.empty(rows, np.int32)
    call("order", indices(anchor, count), dense(distance), rows, indices(place, count), count, work, found)
    return found


def neighbours(x: np.ndarray, k: int, candidates: int, every: int = 1) -> Pairs:
    """Rows of x[::every] and squared distances (n, k) of each row's nearest among the `candidates` around it."""
    x, stride = strided(x)
    rows, dims = x.shape
    require(candidates % PANEL == 0 and candidates <= MAX_CANDIDATES, "whole panels of candidates")
    require(every > 0 and 0 <= k < min(ceil_div(rows, every), candidates - PANEL), "fewer neighbours than candidates")
    packed = np.empty((1 + dims) * (rows + candidates), np.float32)
    index, distance = np.empty((rows, k), np.int32), np.empty((rows, k), np.float32)
    call("neighbours", x, stride, rows, dims, every, k, candidates // PANEL, packed, index, distance)
    return index, distance


def borrow(scores: np.ndarray, own: np.ndarray, lent: np.ndarray, lenders: np.ndarray) -> np.ndarray:
    """own[:, None] × scores + lent[lenders].sum(axis=1), for two lenders a row. May overwrite `scores`."""
    _require_scores(scores)
    require(lent.shape[1:] == scores.shape[1:] and lenders.shape == (*own.shape, 2) == (len(scores), 2), "like shapes")
    call("borrow", scores := dense(scores), *scores.shape, dense(own), dense(lent), indices(lenders, len(lent)))
    return scores


def affinities(distance: np.ndarray, sharpness: float) -> np.ndarray:
    """Rows of Z (n, 2), from the squared distances to each pixel's two nearest anchors."""
    require(distance.shape[1:] == (2,), "two anchors a pixel")
    z = np.empty(distance.shape, np.float32)
    call("affinities", dense(distance), len(distance), sharpness, z)
    return z


def edges(near: Pairs, anchors: Pairs, anchor_count: int, anchor_pull: float) -> Pairs:
    """Targets and weights from each pixel's k nearest pixels (index, distance) and two anchors (index, affinity).

    They are (n + anchor_count, k + 2); the anchors' own rows are left as edges of no weight to the first pixel.
    """
    rows, k = near[0].shape
    require(near[1].shape == (rows, k) and anchors[0].shape == anchors[1].shape == (rows, 2), "like shapes")
    target, weight = (np.empty((rows + anchor_count, k + 2), dtype) for dtype in (np.int32, np.float32))
    target[rows:] = weight[rows:] = 0
    work = np.empty(anchor_count + rows * (1 + k), np.float32)
    pixels = indices(near[0], rows), dense(near[1]), k
    links = indices(anchors[0], anchor_count), dense(anchors[1])
    call("edges", *pixels, *links, rows, anchor_count, anchor_pull, work, target, weight)
    return target, weight


def solve(target: np.ndarray, weight: np.ndarray, seeds: np.ndarray, alpha: float, steps: int) -> np.ndarray:
    """F ≈ (I − αS)⁻¹ seeds, where S normalises W = A + Aᵀ and A[i, target[i]] = weight[i].

    May overwrite `weight` and `seeds`.
    """
    _require_scores(seeds)
    require(target.shape == weight.shape and len(target) == len(seeds), "edges for every node")
    graph, scores = (indices(target, len(seeds)), dense(weight), *target.shape), dense(seeds)
    work = np.empty(4 * len(seeds) * CLASS_GROUP, np.float32)
    call("normalise", *graph, alpha, work)
    call("solve", *graph, scores, scores.shape[1], steps, work)
    return scores
