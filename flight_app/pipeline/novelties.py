"""What a capture has that its model was never taught, as products of a few kilobytes."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count

import numpy as np

from flight_app import kernels
from flight_app.classifier import preview
from flight_app.classifier.common.grouping import nearest
from flight_app.classifier.novelty import asking
from flight_app.classifier.novelty.capture import Novelty
from flight_app.classifier.sensor.sampling import sample_at
from flight_app.pipeline.process import Request, Result
from flight_app.protocol.kinds import Product
from flight_app.protocol.novelty import Finds, Mask

CHIP_SIDE, SPECTRUM_POINTS = 9, 32
# Of the finds and the mask together. With their packets, and a dozen pixels to label, they then take under 6 kB.
MOST_BYTES, LEAST_FOR_THE_MASK = 4000, 1000
WORTH_ASKING = 0.01  # of a capture must be novel for the payload to ask, unless the fit is poor


def _finds(result: Result, novelty: Novelty) -> Finds:
    model, screen, observation = result.model, result.screen, result.observation
    pixels = novelty.finds[:, :2]
    order = np.lexsort(pixels.T[::-1])
    own = screen.apply_to_sample(sample_at(observation, pixels[order]))[0][np.argsort(order)]
    taught, answers = model.taught
    x, points = (novelty.scorer.whitened(model.basis.field_rows(each)) for each in (own, taught))
    closest = nearest(x, kernels.Distances(points))[0][:, 0]
    bands, as_sent = preview.shown_bands(observation, screen, SPECTRUM_POINTS)
    spectra = np.stack([own, taught[closest]], axis=1)[..., bands] / screen.gain[bands] + screen.centre[bands]
    _, corners, chips = zip(*preview.chips(observation, screen, pixels, CHIP_SIDE), strict=True)
    return Finds(novelty.finds, model.classes[answers[closest]], as_sent, spectra, np.stack(chips), pixels - corners)


def _masks(novelty: Novelty, most: int) -> Iterator[Product]:
    """For the ground, one as fine as fits; and for extracts, the exact one."""
    strips = [Mask.of(levels >= novelty.threshold) for levels in novelty.strips()]
    yield Product("novel", next(filter(None, (Mask.joined(strips, 2**power, most) for power in count()))))
    yield from (Product("novel_strip", strip, part, len(strips)) for part, strip in enumerate(strips))


def novelty_products(result: Result) -> list[Product]:
    if not ((novelty := result.novelty) and novelty.pixels):
        return []
    finds = Product("finds", _finds(result, novelty))
    return [finds, *_masks(novelty, max(MOST_BYTES - len(finds.data), LEAST_FOR_THE_MASK))]


def with_questions(result: Result, request: Request, is_on_board: bool) -> Result:
    """On board an ordinary capture is not asked about, so that it costs nothing more."""
    if not ((novelty := result.novelty) and (wanted := request.settings.ask)):
        return result
    is_poor = result.fit is not None and result.fit.verdict == "poor"
    if is_on_board and not is_poor and novelty.pixels < WORTH_ASKING * novelty.shape[0] * novelty.shape[1]:
        return result
    basis = replace(result.model.basis, screen=result.screen)
    pixels = asking.ask(novelty, result.observation, basis, request.allowed, wanted, request.settings.seed)
    return replace(result, anchors=np.pad(pixels, ((0, 0), (0, 1))).astype(np.int64))
