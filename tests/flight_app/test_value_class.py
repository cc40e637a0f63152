from dataclasses import field, replace

from flight_app.base.value_class import value_class


@value_class
class Point:
    line: int
    sample: int = 0
    note: str = field(default="", compare=False, repr=False)


@value_class
class Other:
    line: int
    sample: int = 0


def test_values_are_alike_by_their_class_and_their_compared_fields():
    assert {Point(1, 2), Point(1, 2, "again"), replace(Point(1), sample=2)} == {Point(1, 2)}
    assert Point(1, 2) != Point(1, 3)
    assert Point(1, 2) != Other(1, 2)
    assert repr(Point(1, 2, "hidden")) == "Point(line=1, sample=2)"
