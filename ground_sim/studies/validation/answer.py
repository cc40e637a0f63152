"""A validation's figures in plain sentences, for the terminal and the page alike."""

import math
from typing import Any

from ground_sim.station.listing import size_as_text

Figures = dict[str, Any]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def bound_as_text(bound: float) -> str:
    """Rounded up, so that it is still a bound."""
    return f"{math.ceil(round(1000 * bound, 6)) / 10:g} %"


def answer(report: Figures) -> list[str]:
    """The first sentence can stand alone."""
    sentences = [_headline(report)]
    if report["rules"]:
        sentences.append(_wrongly_kept(report))
        if count := report["released_otherwise"]:
            sentences.append(
                f"{counted(count, 'cube')} would rightly go, but on other terms than the truth calls for,"
                " such as another priority, budget or extract."
            )
        sizes = report["bytes"]
        extracts = f", {size_as_text(sizes['extracts'])} of it in extracts" * bool(sizes["extracts"])
        sentences.append(
            f"{size_as_text(sizes['total'])} would come down{extracts}; the cubes hold {size_as_text(sizes['cubes'])}."
        )
    return sentences


def cautions(report: Figures) -> list[str]:
    """What a reader must know before trusting the answer."""
    sentences = []
    if count := report["left_out"]:
        sentences.append(
            f"{count:,} of the {counted(len(report['captures']), 'capture')} could not be scored, and"
            f" {'is' if count == 1 else 'are'} left out of every figure."
        )
    if others := report.get("without_teachers"):
        which = f"{report['teachers']:,} of the {counted(report['scored'], 'capture')} taught the model"
        figures = [_headline(others), *([_wrongly_kept(others)] if report["rules"] else [])]
        them = "it" if report["teachers"] == 1 else "them"
        sentences.append(f"{which}, which flatters it. Without {them}: {' '.join(figures)}")
    elif report["teachers"]:
        sentences.append("Every capture taught the model, so these figures say nothing of new captures.")
    if not report["model"]["knows_its_teachers"]:
        sentences.append(
            "The model does not record every capture that taught it, so it cannot be told whether these are new."
        )
    if count := sum("same_as" in capture for capture in report["captures"]):
        sentences.append(
            f"{counted(count, 'capture')} {'repeats' if count == 1 else 'repeat'} an earlier one,"
            " so the archive is less evidence than its size suggests."
        )
    return sentences


def _headline(figures: Figures) -> str:
    if "wrongly_released" not in figures:
        return (
            f"The model maps {100 * figures['accuracy']['overall']:.1f} % of the truth's pixels rightly,"
            f" over {counted(figures['scored'], 'capture')}."
        )
    if not figures["should_be_kept"]:
        return (
            f"No cube of the {figures['scored']:,} should be kept, so this archive gives no bound on how often"
            " one would be wrongly released."
        )
    return (
        f"{figures['wrongly_released']:,} of the {counted(figures['should_be_kept'], 'cube')} that should be kept would"
        f" be wrongly released: with 95 % confidence, the rate is at most {bound_as_text(figures['upper_bound'])}."
    )


def _wrongly_kept(figures: Figures) -> str:
    if not figures["should_go"]:
        return "No cube should go, so none is wrongly kept."
    return (
        f"{figures['wrongly_kept']:,} of the {counted(figures['should_go'], 'cube')} that should go"
        " would be wrongly kept."
    )
