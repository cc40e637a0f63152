import numpy as np
import pytest

from ground_sim.inputs.truth import NO_CODE, Truth
from ground_sim.results.legend import look_alike
from ground_sim.results.pairing import Legend, pair
from ground_sim.results.scores import accuracy, confusion_matrix

NAMES = {1: "ice", 2: "land", 3: "sea"}


def truth(numbers, names=None, codes=None):
    return Truth(np.array([numbers], np.uint8), names or {}, (), codes or {})


def scored(given, mapped, names, classes=(1, 2, 3)):
    legend, labels = Legend(), np.array([mapped], np.uint8)
    numbered = legend.numbered(given, "truth")
    pairing = pair(confusion_matrix(labels, numbered), legend, classes, names)
    assert pairing.names.items() >= names.items()
    return accuracy(labels, pairing.table[numbered]).overall, "\n".join(pairing.notes)


def test_names_decide_whatever_the_numbers_and_the_overlap():
    given = truth([1, 2, 3], {1: "SEA", 2: "Ice.", 3: "land"})
    assert scored(given, [3, 1, 2], NAMES) == (1, "")
    assert scored(given, [1, 2, 3], NAMES) == (0, "")


def test_other_names_have_no_partner_and_both_sides_are_told():
    overall, notes = scored(truth([1, 2], {1: "seas", 2: "land"}), [3, 2], NAMES)
    assert overall == 0.5
    assert "count as wrong: seas. Is seas the map's sea?" in notes and "in the truth: ice, sea" in notes


@pytest.mark.parametrize("codes", [(1, 2, 3), (0, 1, 2), (10, 20, 30), (111, 312, 523)])
def test_codes_are_paired_with_names_by_overlap(codes):
    overall, notes = scored(truth([1, 2, 3], codes=dict(enumerate(codes, 1))), [3, 1, 2], NAMES)
    assert overall == 1 and "{} as sea, {} as ice, {} as land".format(*codes) in notes


@pytest.mark.parametrize("numbers", [[1, 2], [1, 2, 3], [1, 2, 3, 4]])
def test_a_wrong_map_of_the_model_s_own_numbers_is_not_flattered(numbers):
    overall, notes = scored(truth(numbers), [2, 3, 1, 1][: len(numbers)], {})
    assert overall == 0 and "with 1 as class 2, 2 as class 3" in notes


@pytest.mark.parametrize(
    ("codes", "names"),
    [((0, 1, 2), {}), ((2, 3, 4), {}), ((10, 20, 30), {}), ((1, 2, 3), {1: "class 0", 2: "class 1", 3: "class 2"})],
)
def test_another_first_number_is_inferred(codes, names):
    overall, notes = scored(truth([1, 2, 3], codes=dict(enumerate(codes, 1))), [1, 2, 3], names)
    assert overall == 1 and "by overlap" in notes


def test_a_model_s_codes_are_its_own_numbers():
    given = truth([253, 254], codes={253: 311, 254: 512})
    assert scored(given, [254, 7], {254: "311", 7: "512"}, (7, 254)) == (1, "")
    assert scored(given, [7, 254], {254: "311", 7: "512"}, (7, 254))[0] == 0


@pytest.mark.parametrize("names", [{}, NAMES])
def test_a_zero_that_lies_among_the_classes_is_unlabelled(names):
    given = truth([1] * 9 + [2, 3, 4], codes={1: 0, 2: 1, 3: 2, 4: 3})
    overall, notes = scored(given, [1, 2, 3] * 4, names)
    assert overall == 1 and "taken as unlabelled, and 9 pixels" in notes


def test_a_class_zero_that_the_map_misses_counts_as_wrong():
    assert scored(truth([1, 2, 2, 3], codes={1: 0, 2: 1, 3: 2}), [2, 2, 2, 3], NAMES)[0] == 0.75


def test_a_legend_matches_by_name_and_else_by_code():
    legend = Legend()
    assert legend.numbered(truth([1, 2], {1: "Sea", 2: "Cloud"}), "a").tolist() == [[1, 2]]
    assert legend.numbered(truth([1, 2, 3], {1: "Clouds", 2: "sea", 3: "Land"}), "b").tolist() == [[4, 1, 3]]
    assert legend.numbered(truth([0, 2, 9]), "c").tolist() == [[0, 2, 9]]
    merged, apart, mixed = legend.notes
    assert "'Sea' (a) and 'sea' (b)" in merged and "'Cloud' (a) and 'Clouds' (b)" in apart
    assert "names in a, b, and only numbers in c" in mixed


def test_a_code_is_one_class_whatever_number_each_file_gave_it():
    legend = Legend()
    legend.numbered(truth([253, 254], codes={253: 311, 254: 512}), "a")
    assert legend.numbered(truth([254], codes={254: 311}), "b").tolist() == [[253]]
    assert (legend.model_names, legend.names, legend.notes) == ({253: "311", 254: "512"}, {}, [])


def test_a_number_that_we_gave_to_a_name_is_no_code():
    legend = Legend()
    legend.numbered(truth([1], {1: "Sea"}, {1: NO_CODE}), "points")
    assert legend.numbered(truth([1]), "raster").tolist() == [[2]]


def test_names_that_look_alike():
    assert all(look_alike(*each) for each in [("City", "cities"), ("Forest", "Forrest"), ("Bare soil", "bare_soil")])
    assert not any(look_alike(*each) for each in [("Corn 1", "Corn 2"), ("Land", "Sand"), ("Sea", "Sea ice")])
