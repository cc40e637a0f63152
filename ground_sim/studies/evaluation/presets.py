"""The parameters and results that Fang, Li, Lin, Zhou and Yao publish (arXiv 2601.18560)."""

from flight_app.base.value_class import value_class

ANCHORS_A_CLASS = (3, 5, 10, 30)


@value_class
class PaperParameters:
    dimensions: int = 30  # d
    theta: int = 3000
    sigma2: float = 0.2
    neighbours: int = 1000  # k
    alpha: float = 0.99  # not published; the customary value
    beta: float = 35.0  # β and h are not published for Indian Pines; these are for Salinas
    links: int = 25  # h
    random_anchors: bool = False


@value_class
class Preset:
    parameters: PaperParameters
    overall_accuracy: dict[int, float]  # by anchors a class


PRESETS = {
    "indian-pines": Preset(PaperParameters(), {3: 0.8798, 5: 0.9663, 10: 0.9845, 30: 0.9977}),
    "salinas": Preset(PaperParameters(40, 4000, 1.0, 500), {3: 0.9631, 5: 0.9885, 10: 0.9971, 30: 0.9957}),
    "pavia-university": Preset(
        PaperParameters(50, 4000, 2.0, 500, beta=25.0, links=110), {3: 0.8242, 5: 0.8721, 10: 0.9292, 30: 0.9514}
    ),
}
