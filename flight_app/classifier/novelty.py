"""Tells which pixels are unlike every anchor, by their whole spectra, whatever space classifies them."""

import numpy as np

from flight_app import kernels
from flight_app.classifier.anchors import DISTANCE_CELLS, nearest
from flight_app.classifier.reference import FOREIGN, Reference, whitener
from flight_app.classifier.streams import spans

# An anchor's reach is the largest of three distances:
LOCAL = 6.0  # times that to its tenth nearest sampled pixel,
RIVAL = 0.5  # times that to the nearest anchor of another class,
SCENE = 4.0  # and times the lower quartile of all pixels' distances to an anchor.
SEEN = 0.1  # of a spectrum's length, left in the residual
SHADE = 0.4  # how much darker or brighter a material may be; darker still, everything looks alike
BEYOND = 0.75  # how far past an anchor a line through it and another runs, in lengths


def fit_reach(spectra: np.ndarray, answers: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """Squared reach (m,) of anchors (m, 13) with those classes, given a sample of the scene (n, 13)."""
    to_anchors = kernels.Distances(spectra)
    nearby = sample[:: -(-len(sample) // kernels.MAX_COLUMNS)]
    local = nearest(spectra, kernels.Distances(nearby), min(10, max(len(nearby) // 20, 1)))[1][:, -1]
    rival = np.concatenate(
        [
            np.where(answers[a:b, None] != answers, to_anchors(spectra[a:b]), np.inf).min(axis=1)
            for a, b in spans(len(spectra), 64)
        ]
    )
    rival[np.isinf(rival)] = 0
    scene = np.quantile(nearest(nearby, to_anchors)[1], 0.25)
    reach = np.maximum(np.maximum(LOCAL**2 * local, RIVAL**2 * rival), SCENE**2 * scene)
    return (reach + 1e-4 * (1e-2 + np.square(spectra).sum(axis=1))).astype(np.float32)  # and room for rounding


class Novelty:
    def __init__(self, spectra: np.ndarray, reach: np.ndarray, black: np.ndarray) -> None:
        """`black` (1, 13) is a spectrum of zeros: shade is a mixture with it, if PCA has seen brightness vary."""
        self._spectra, self._reach = spectra, reach
        self._to_spectra = kernels.Distances(spectra)
        shade = SHADE if black[0, 0] < SEEN * np.linalg.norm(black) < 1e6 else 0
        self._to_ends = kernels.Distances(np.vstack([spectra, black]))
        self._shares = np.array([(-BEYOND, np.inf)] * len(spectra) + [(-shade, shade)], np.float32).T

    def strangers(self, x: np.ndarray, likely: np.ndarray, judged: np.ndarray) -> np.ndarray:
        """Those `judged` rows of x that are out of reach of their `likely` anchor, of their nearest, and of
        any mixture of either with another. The cheap tests come first."""
        doubtful = kernels.out_of_reach(x, self._spectra, self._reach, likely, judged)
        found = [doubtful[:0]]
        for start, stop in spans(len(doubtful), DISTANCE_CELLS // (4 * len(self._reach))):
            some = kernels.take(x, doubtful[start:stop])
            closest, least = (column[:, 0] for column in kernels.smallest(self._to_spectra(some), 1))
            far = np.flatnonzero(least > self._reach[closest])
            for anchor in (closest, likely[doubtful[start:stop]]):
                if len(far):
                    far = far[self._off_the_lines(some[far], anchor[far]) > self._reach[anchor[far]]]
            found.append(doubtful[start + far])
        return np.concatenate(found)

    def _off_the_lines(self, x: np.ndarray, anchor: np.ndarray) -> np.ndarray:
        """Least squared distance to a line through `anchor` and another.

        Mixtures lie between two anchors; a purer or brighter pixel lies a little beyond.
        """
        to_ends, lengths = self._to_ends(x), self._to_ends(self._spectra[anchor])
        own = np.take_along_axis(to_ends, anchor[:, None], axis=1)
        along = (own + lengths - to_ends) / 2
        share = np.clip(along / (lengths + np.float32(1e-9)), *self._shares)
        return (own - share * (2 * along - share * lengths)).min(axis=1)


def scatter_whitener(reference: Reference, axes: np.ndarray) -> np.ndarray:
    """For principal components along `axes` (bands, d): makes the scatter around a centre about one each way."""
    along = axes.T @ reference.axes
    floor = 1e-4 * np.square(reference.centres).sum(axis=1).mean() / len(along) + 1e-9  # for a drawn scene
    return whitener(along @ reference.within @ along.T + (axes.T * reference.noise) @ axes + floor * np.eye(len(along)))


class Familiarity:
    """The stricter test for another capture. An anchor reaches far, since all of its own capture must be mapped."""

    def __init__(self, reference: Reference, axes: np.ndarray, anchors: np.ndarray | None) -> None:
        """`axes` (bands, d) are the model's principal components, and `anchors` (m, d) lie along them."""
        self._whiten = kernels.Projection(scatter_whitener(reference, axes))
        centres = self._whiten(reference.spectra @ axes)
        self._limits = FOREIGN * axes.shape[1] * reference.spreads.clip(0.5)
        self._anchors = None
        if anchors is not None:
            self._anchors = np.ascontiguousarray(self._whiten(anchors))
            self._anchor_limits = self._limits[nearest(self._anchors, kernels.Distances(centres))[0][:, 0]]
        self._to_centres = kernels.Distances(centres)

    def strangers(self, x: np.ndarray, likely: np.ndarray, judged: np.ndarray) -> np.ndarray:
        """Those `judged` rows of x (n, d) that are far from their `likely` anchor and from every centre."""
        x = self._whiten(x)
        if self._anchors is None:
            doubtful = np.flatnonzero(judged)
        else:
            doubtful = kernels.out_of_reach(x, self._anchors, self._anchor_limits, likely, judged)
        if not len(doubtful):
            return doubtful
        centre, distance = nearest(kernels.take(x, doubtful), self._to_centres, min(2, len(self._limits)))
        return doubtful[(distance > self._limits[centre]).all(axis=1)]
