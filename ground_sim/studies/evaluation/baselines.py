"""Other people's methods, on the paper's PCA features. Each gives one class for every row."""

import importlib.util
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.cluster import KMeans, kmeans_plusplus
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics.pairwise import euclidean_distances
from sklearn.neighbors import KNeighborsClassifier, NearestNeighbors
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.semi_supervised import LabelSpreading
from sklearn.svm import SVC

NEIGHBOURS = 10


def has_graphlearning() -> bool:
    return importlib.util.find_spec("graphlearning") is not None


def label_spreading(x: np.ndarray, rows: np.ndarray, classes: np.ndarray, **options: Any) -> np.ndarray:
    known = np.full(len(x), -1)
    known[rows] = classes
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it warns whenever it stops at max_iter
        return LabelSpreading(kernel="knn", n_neighbors=min(NEIGHBOURS, len(x)), **options).fit(x, known).transduction_


class Supervised:
    def __init__(self, features: np.ndarray) -> None:
        self._x = features

    @cached_property
    def _graph(self) -> Any:
        import graphlearning

        distance, index = (
            NearestNeighbors(n_neighbors=min(NEIGHBOURS + 1, len(self._x))).fit(self._x).kneighbors(self._x)
        )
        return graphlearning.weightmatrix.knn(None, index.shape[1] - 1, knn_data=(index, distance + 1e-12))

    def _on_graph(self, method: str, rows: np.ndarray, classes: np.ndarray) -> np.ndarray:
        import graphlearning

        numbers, columns = np.unique(classes, return_inverse=True)
        return numbers[getattr(graphlearning.ssl, method)(self._graph).fit_predict(rows, columns)]

    def methods(self, rows: np.ndarray, classes: np.ndarray, seed: int) -> dict[str, Callable[[], np.ndarray]]:
        def fitted(estimator: Any) -> np.ndarray:
            if len(set(classes)) == 1:
                return np.full(len(self._x), classes[0])
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "The number of unique classes")
                return estimator.fit(self._x[rows], classes).predict(self._x)

        methods = {
            "kNN": lambda: fitted(KNeighborsClassifier(1)),
            "SVM": lambda: fitted(SVC(C=100)),
            "random forest": lambda: fitted(RandomForestClassifier(random_state=seed)),
            "LabelSpreading": lambda: label_spreading(self._x, rows, classes, alpha=0.9, max_iter=100),
        }
        if has_graphlearning():
            methods["harmonic"] = lambda: self._on_graph("laplace", rows, classes)
            methods["Poisson"] = lambda: self._on_graph("poisson", rows, classes)
        return methods


def svm_across(taught: np.ndarray, labels: np.ndarray, cube: np.ndarray) -> np.ndarray:
    """The map of `cube`, from labels (m, 3) on the cube `taught`. Each cube's bands are standardised by themselves."""

    def standardised(values: np.ndarray) -> np.ndarray:
        return np.nan_to_num((values - np.nanmean(values, axis=(0, 1))) / (np.nanstd(values, axis=(0, 1)) + 1e-12))

    line, sample, classes = labels.T
    if len(set(classes)) == 1:
        return np.full(cube.shape[:2], classes[0], np.uint8)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The number of unique classes")
        svm = SVC(C=100).fit(standardised(taught)[line, sample], classes)
    return svm.predict(standardised(cube).reshape(-1, cube.shape[2])).reshape(cube.shape[:2]).astype(np.uint8)


def logistic(taught: np.ndarray, classes: np.ndarray, spectra: np.ndarray) -> np.ndarray:
    """The classes of `spectra` (n, bands), by logistic regression on the logarithms of the `taught` ones."""
    if len(set(classes)) == 1:
        return np.full(len(spectra), classes[0])
    darkest = max(0.02 * float(np.abs(taught[np.isfinite(taught)]).mean()), 1e-30)
    x, unseen = (np.log(np.nan_to_num(each.astype(float)).clip(darkest)) for each in (taught, spectra))
    peer = make_pipeline(StandardScaler(), LogisticRegression(C=100, max_iter=3000))
    return peer.fit(x, classes).predict(unseen)


def k_means(x: np.ndarray, count: int, seed: int) -> np.ndarray:
    return 1 + KMeans(count, n_init=1, random_state=seed).fit_predict(x)


def fuzzy_c_means(x: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Bezdek's, with the usual fuzziness of 2."""
    centres = kmeans_plusplus(x, count, random_state=seed)[0]
    for _ in range(100):
        closeness = 1 / (euclidean_distances(x, centres, squared=True) + 1e-12)
        weight = np.square(closeness / closeness.sum(axis=1, keepdims=True))
        centres, before = weight.T @ x / weight.sum(axis=0)[:, None], centres
        if np.allclose(centres, before, atol=1e-5):
            break
    return 1 + closeness.argmax(axis=1)
