"""Maps as pictures."""

from collections.abc import Mapping

import numpy as np
from PIL import Image, ImageDraw

from ground_sim.results.colours import class_colours, rgb
from ground_sim.results.outcome import Outcome

_THUMBNAIL_SIDE = 240
_PANEL_PIXELS, _MARGIN, _CAPTION = 290, 12, 22


def map_picture(labels: np.ndarray, colours: Mapping[int, str]) -> Image.Image:
    """A palette image whose pixel values are the classes."""
    picture = Image.fromarray(np.ascontiguousarray(labels))
    picture.putpalette([level for number in range(256) for level in rgb(colours.get(number, colours[0]))])
    return picture


def thumbnail(outcome: Outcome) -> Image.Image:
    """The quick-look beside the map."""
    lines, samples = outcome.labels.shape
    size = tuple(max(round(side * _THUMBNAIL_SIDE / max(lines, samples)), 1) for side in (samples, lines))
    colours = class_colours([*np.unique(outcome.labels).tolist(), *outcome.names], outcome.names)
    panels = [Image.fromarray(outcome.quick_look[1])] if outcome.quick_look else []
    panels.append(map_picture(outcome.labels, colours))
    sheet = Image.new("RGB", (len(panels) * size[0], size[1]))
    for place, picture in enumerate(panels):
        sheet.paste(picture.resize((size[0], size[1]), Image.Resampling.NEAREST).convert("RGB"), (place * size[0], 0))
    return sheet


def overview(outcome: Outcome) -> Image.Image:
    """The quick-look, the clusters, the class map and the ground truth, side by side."""
    panels = []
    origin = "the stored model" if outcome.source == "model" else f"{outcome.labels_used} labels"
    if outcome.quick_look:
        panels.append(
            (
                "Quick-look, with the anchors" if len(outcome.anchors) else "Quick-look",
                Image.fromarray(outcome.quick_look[1]),
            )
        )
    for caption, labels, names in (
        ("Clusters, found on board", outcome.clusters, {}),
        (f"Class map from {origin}", outcome.labels, outcome.names),
        ("Ground truth", outcome.truth, outcome.names),
    ):
        if labels is not None:
            panels.append((caption, map_picture(labels, class_colours([*np.unique(labels).tolist(), *names], names))))
    scale = _PANEL_PIXELS / outcome.labels.shape[1]
    height = round(outcome.labels.shape[0] * scale)
    sheet = Image.new(
        "RGB", (len(panels) * (_PANEL_PIXELS + _MARGIN) + _MARGIN, height + _CAPTION + 2 * _MARGIN), "#14171c"
    )
    draw = ImageDraw.Draw(sheet)
    for place, (caption, picture) in enumerate(panels):
        left = _MARGIN + place * (_PANEL_PIXELS + _MARGIN)
        sheet.paste(picture.resize((_PANEL_PIXELS, height), Image.Resampling.NEAREST).convert("RGB"), (left, _MARGIN))
        draw.text((left, height + _MARGIN + 8), caption, fill="#e6e9ee")
    for line, sample, answer in outcome.anchors.tolist() if outcome.quick_look else []:
        x, y = _MARGIN + (sample + 0.5) * scale, _MARGIN + (line + 0.5) * scale
        draw.ellipse((x - 2, y - 2, x + 2, y + 2), fill="white" if answer else None, outline="black")
    return sheet
