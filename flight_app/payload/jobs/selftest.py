"""A known scene through the classifier, the codec and the CRC, in memory."""

from dataclasses import replace

import numpy as np

from flight_app.classifier.common.streams import ArraySource, MemoryScratch, Workers
from flight_app.classifier.sensor.observation import Observation
from flight_app.classifier.settings import SOLVES, Settings
from flight_app.classifier.survey import Survey
from flight_app.protocol.codec import decode_map, encode_map
from flight_app.protocol.packets import crc16


def self_test(workers: Workers) -> None:
    """Raises RuntimeError if an answer is wrong."""
    line, sample = np.indices((12, 21))
    expected = (1 + (sample >= 7) + (sample + line >= 20)).astype(np.uint8)
    noise = np.random.default_rng(0).random((*expected.shape, 9))
    cube = (2000 + 900 * np.sin(expected[..., None] * np.arange(1, 10)) + 20 * noise).astype(np.uint16)
    cube[5, 3] = 0  # a dead pixel, to be filled
    survey = Survey(Observation(ArraySource(cube)), MemoryScratch(), workers, Settings(theta=100))
    pixels = np.array([(1, 1), (9, 4), (2, 9), (7, 9), (3, 19), (10, 15)])
    model, _ = survey.labelled_model(np.column_stack([pixels, expected[tuple(pixels.T)]]))
    for solve in SOLVES:  # triage alone would settle so plain a scene
        survey.settings = replace(survey.settings, solve=solve)
        labels = np.concatenate([block.labels for block in survey.map(model).blocks])
        if wrong := np.count_nonzero(labels != expected):
            raise RuntimeError(f"{wrong} pixels of the known scene are misclassified")
    if not np.array_equal(decode_map(encode_map(labels)), labels):
        raise RuntimeError("the codec does not give back the known map")
    if crc16(b"123456789") != 0x29B1:
        raise RuntimeError("the packet CRC is wrong")
