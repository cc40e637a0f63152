"""The same job done the usual way with scikit-learn, as a process of its own. It prints its accuracy.

python -m ground_sim.studies.bench.peers CUBE TRUTH ANCHORS nearest|svm
"""

import sys

import numpy as np
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.metrics import pairwise_distances_argmin
from sklearn.svm import SVC

SAMPLE_PIXELS, COMPONENTS, BLOCK_PIXELS = 8192, 30, 32_768


def classify(cube: np.ndarray, truth: np.ndarray, anchors: int, with_svm: bool) -> np.ndarray:
    """PCA and k-means on a sample of labelled pixels. Each pixel takes its nearest anchor's class, or an SVM's."""
    spectra = cube.reshape(-1, cube.shape[2])
    sample = np.sort(np.random.default_rng(0).choice(np.flatnonzero(truth), SAMPLE_PIXELS))
    pca = PCA(COMPONENTS, random_state=0)
    x = pca.fit_transform(spectra[sample].astype(np.float32))
    chosen = pairwise_distances_argmin(KMeans(anchors, n_init=1, random_state=0).fit(x).cluster_centers_, x)
    answers = truth.ravel()[sample[chosen]]
    svm = SVC(C=100).fit(x[chosen], answers) if with_svm else None
    labels = []
    for start in range(0, len(spectra), BLOCK_PIXELS):
        block = pca.transform(spectra[start : start + BLOCK_PIXELS].astype(np.float32))
        labels.append(svm.predict(block) if svm else answers[pairwise_distances_argmin(block, x[chosen])])
    return np.concatenate(labels).reshape(truth.shape)


if __name__ == "__main__":
    survey = np.load(sys.argv[2])
    found = classify(np.load(sys.argv[1], "r"), survey, int(sys.argv[3]), sys.argv[4] == "svm")
    print((found == survey)[survey > 0].mean())
