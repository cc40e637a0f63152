"""The paper's experiments, for any cube and truth. Anchors lie where there is a truth; all pixels are mapped."""

import copy
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from flight_app.base.limits import MAX_ANCHORS
from flight_app.base.value_class import value_class
from flight_app.classifier.common.streams import ArraySource, Workers
from flight_app.classifier.model.model import Model
from flight_app.classifier.sensor.observation import Observation
from flight_app.classifier.settings import TUNED, Settings, Tuning
from flight_app.classifier.survey import Survey
from flight_app.inputs.cube import from_array
from flight_app.pipeline.scratch import ScratchFile
from ground_sim.simulation.noise import Noise
from ground_sim.studies.evaluation import baselines, metrics
from ground_sim.studies.evaluation.literal import Literal
from ground_sim.studies.evaluation.presets import ANCHORS_A_CLASS, PaperParameters

STANDARD = 5  # anchors a class, wherever that is not what varies
NOISE_SCALES = (0.1, 0.2, 0.3)
WIDEST_GRAPH = 240  # the flight graph has no dense form; this is as many edges as it takes


@value_class
class Trial:
    setting: str
    method: str
    scores: metrics.Scores
    seconds: float


Trials = Iterator[Trial]


def _flight_map(survey: Survey, model: Model, tuning: Tuning = TUNED) -> np.ndarray:
    return np.concatenate([block.labels for block in survey.map(model, tuning).blocks])


@value_class
class Study:
    cube: np.ndarray
    truth: np.ndarray
    paper: PaperParameters
    methods: tuple[str, ...]  # of flight, paper and baselines
    features: str = "auto"
    sizes: tuple[int, ...] = ANCHORS_A_CLASS
    solve: str = Settings.solve

    @cached_property
    def _classes(self) -> np.ndarray:
        return np.unique(self.truth[self.truth > 0])

    @cached_property
    def _literal(self) -> Literal:
        return Literal(self.cube, self.paper, self.truth > 0)

    @cached_property
    def _supervised(self) -> baselines.Supervised:
        return baselines.Supervised(self._literal.features)

    def _count(self, each: int) -> int:
        return min(each * len(self._classes), MAX_ANCHORS)

    def _answered(self, pixels: np.ndarray) -> np.ndarray:
        return np.column_stack([pixels, self.truth[pixels[:, 0], pixels[:, 1]]])

    def _trial(self, setting: str, method: str, run: Callable[[], np.ndarray], clusters: bool = False) -> Trial:
        started = time.perf_counter()
        labels = run()
        seconds = time.perf_counter() - started
        return Trial(
            setting, method, (metrics.clustering if clusters else metrics.classification)(labels, self.truth), seconds
        )

    @contextmanager
    def _survey(self, seed: int, each: int = STANDARD) -> Iterator[Survey]:
        settings = Settings(
            self._count(each), len(self._classes), self.features, self.paper.theta, seed, solve=self.solve
        )
        with closing(Workers()) as workers, closing(ScratchFile()) as scratch:
            yield Survey(Observation(ArraySource(self.cube)), scratch, workers, settings, allowed=self.truth > 0)

    def _flight(
        self, seed: int, each: int = STANDARD, labels: np.ndarray | None = None, tuning: Tuning = TUNED
    ) -> np.ndarray:
        with self._survey(seed, each) as survey:
            model, _ = survey.labelled_model(self._answered(survey.proposed) if labels is None else labels)
            return _flight_map(survey, model, tuning)

    def _flight_clusters(self, seed: int, tuning: Tuning = TUNED) -> np.ndarray:
        with self._survey(seed) as survey:
            return _flight_map(survey, survey.cluster_model(tuning)[0], tuning)

    def _varied(self, **changes: Any) -> Literal:
        literal = copy.copy(self._literal)
        literal.parameters = replace(self.paper, **changes)
        return literal

    def _paper(
        self, seed: int, each: int = STANDARD, f0: bool = True, stage_two: bool = True, **changes: Any
    ) -> np.ndarray:
        literal = self._varied(**changes)
        return literal.classify(self._answered(literal.propose(self._count(each), seed)), f0, stage_two)

    def _paper_clusters(self, seed: int, **changes: Any) -> np.ndarray:
        return self._varied(**changes).cluster(len(self._classes), seed)[0]

    def _ours(self, setting: str, clusters: bool = False, **runs: Callable[[], np.ndarray]) -> Trials:
        return (self._trial(setting, method, run, clusters) for method, run in runs.items() if method in self.methods)

    def _others(self, setting: str, runs: dict[str, Callable[[], np.ndarray]], clusters: bool = False) -> Trials:
        for method, run in runs.items():
            yield self._trial(setting, method, lambda run=run: self._literal.as_map(run()), clusters)  # type: ignore[misc]

    def classification(self, seed: int) -> Trials:
        """The baselines get the flight pipeline's labels; the paper's method picks its own anchors."""
        for each in self.sizes:
            yield from self._ours(
                str(each), flight=partial(self._flight, seed, each), paper=partial(self._paper, seed, each)
            )
            if "baselines" in self.methods:
                with self._survey(seed, each) as survey:
                    labels = self._answered(survey.proposed)
                yield from self._others(str(each), self._supervised.methods(*self._literal.answered(labels), seed))

    def random(self, seed: int) -> Trials:
        """Five random pixels a class, which is what the paper's rivals were given."""
        shuffle = np.random.default_rng(seed).permutation
        labels = self._answered(
            np.concatenate([shuffle(np.argwhere(self.truth == c))[:STANDARD] for c in self._classes])
        )
        setting = f"{STANDARD} random"
        yield from self._ours(
            setting, flight=partial(self._flight, seed, labels=labels), paper=lambda: self._literal.classify(labels)
        )
        if "baselines" in self.methods:
            yield from self._others(setting, self._supervised.methods(*self._literal.answered(labels), seed))

    def clustering(self, seed: int) -> Trials:
        setting = f"{len(self._classes)} clusters"
        yield from self._ours(
            setting, True, flight=partial(self._flight_clusters, seed), paper=partial(self._paper_clusters, seed)
        )
        if "baselines" in self.methods:
            given = self._literal.features, len(self._classes), seed
            runs = {"k-means": baselines.k_means, "fuzzy c-means": baselines.fuzzy_c_means}
            yield from self._others(setting, {name: partial(run, *given) for name, run in runs.items()}, True)

    def ablation(self, seed: int) -> Trials:
        variants: list[tuple[str, Tuning, dict[str, Any]]] = [
            ("whole", TUNED, {}),
            ("without F0", Tuning(seed_pixels=False), {"f0": False}),
            ("without top-k", Tuning(neighbours=WIDEST_GRAPH), {"neighbours": self.paper.theta}),
            ("without stage two", Tuning(steps=0), {"stage_two": False}),
        ]
        if "flight" in self.methods:
            yield self._trial("only where in doubt, as flown", "flight", partial(self._flight, seed))
        whole = replace(self, solve="whole")
        for name, tuning, changes in variants:
            yield from self._ours(
                name, flight=partial(whole._flight, seed, tuning=tuning), paper=partial(self._paper, seed, **changes)
            )

    def noise(self, seed: int) -> Trials:
        kinds = ("gaussian", "impulse", "poisson")
        cases: list[dict[str, Any]] = [{kind: scale} for kind in kinds for scale in NOISE_SCALES]
        for case in [*cases, {"dead_columns": 0.1}, {"shift": 8}]:
            noise = Noise(**case, seed=seed)
            noisy = replace(self, cube=noise.spoil(from_array(self.cube))[:], truth=noise.move(self.truth))
            setting = " ".join(f"{kind.replace('_', ' ')} {scale}" for kind, scale in case.items())
            yield from noisy._ours(setting, flight=partial(noisy._flight, seed), paper=partial(noisy._paper, seed))

    def sweeps(self, seed: int) -> Trials:
        """Each parameter around its default. In flight σ² is relative: 1 / 2σ² is the `sharpness`."""
        for factor in (0.1, 0.3, 1, 3, 10):
            sigma2, k = self.paper.sigma2 * factor, max(round(self.paper.neighbours * factor), 1)
            flight = partial(self._flight, seed, tuning=Tuning(sharpness=TUNED.sharpness / factor))
            yield from self._ours(f"σ² × {factor}", flight=flight, paper=partial(self._paper, seed, sigma2=sigma2))
            flight = partial(self._flight, seed, tuning=Tuning(neighbours=max(round(TUNED.neighbours * factor), 1)))
            yield from self._ours(f"k × {factor}", flight=flight, paper=partial(self._paper, seed, neighbours=k))
            flight = partial(self._flight_clusters, seed, Tuning(beta=TUNED.beta * factor))
            yield from self._ours(
                f"β × {factor}",
                True,
                flight=flight,
                paper=partial(self._paper_clusters, seed, beta=self.paper.beta * factor),
            )
        for factor in (0.25, 0.5, 1, 1.5):
            flight = partial(self._flight_clusters, seed, Tuning(links=round(TUNED.links * factor)))
            links = max(round(self.paper.links * factor), 2)
            yield from self._ours(
                f"h × {factor}", True, flight=flight, paper=partial(self._paper_clusters, seed, links=links)
            )
