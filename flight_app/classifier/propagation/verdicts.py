"""A pixel's verdict is 16 bits, as the kernels write it: its class in the low byte, and its confidence in the high.

Class 0 is unknown. Confidence is out of 255.
"""

import numpy as np

FULL_CONFIDENCE = 255


def verdict_of(classes: np.ndarray, confidence: np.ndarray) -> np.ndarray:
    return classes + (confidence.astype(np.uint16) << 8)


def class_of(verdicts: np.ndarray) -> np.ndarray:
    return verdicts.astype(np.uint8)


def confidence_of(verdicts: np.ndarray) -> np.ndarray:
    """A view. Both the board and the hosts store the low byte first."""
    return verdicts.view(np.uint8)[..., 1::2]
