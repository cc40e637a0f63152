"""The paper's measures, over the labelled pixels. Unknown counts as wrong."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score, normalized_mutual_info_score

from ground_sim.results.scores import accuracy, confusion_matrix

Scores = dict[str, float]


def classification(labels: np.ndarray, truth: np.ndarray) -> Scores:
    found = accuracy(labels, truth)
    return {"OA": found.overall, "AA": found.average, "kappa": found.kappa} | {
        f"class {c}": a for c, a in found.per_class.items()
    }


def clustering(labels: np.ndarray, truth: np.ndarray) -> Scores:
    """ACC and kappa follow the best one-to-one matching of clusters to classes. The F-score is over pairs."""
    counts = confusion_matrix(labels, truth).astype(float)
    classes, clusters = linear_sum_assignment(counts[1:, 1:], maximize=True)
    renamed = np.zeros(256, np.uint8)
    renamed[clusters + 1] = classes + 1
    matched = accuracy(renamed[labels], truth)

    def pairs(sizes: np.ndarray) -> float:
        return float((sizes * (sizes - 1)).sum())

    known, both = counts[:, 1:], (truth[truth > 0], labels[truth > 0])
    return {
        "ACC": matched.overall,
        "kappa": matched.kappa,
        "NMI": float(normalized_mutual_info_score(*both)),
        "purity": float(known.max(axis=0).sum() / counts.sum()),
        "ARI": float(adjusted_rand_score(*both)),
        "F-score": 2 * pairs(known) / max(pairs(known.sum(axis=0)) + pairs(counts.sum(axis=1)), 1),
    }
