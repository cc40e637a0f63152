from contextlib import suppress

import pytest
from hypothesis import given

from flight_app import InputError
from ground_sim.inputs.labels import read_labels
from tests.support.messages import mutated

CLEAN = "line,sample,class\n1,2,Forêt\n3,4,1\n5,6,\n7,8,forêt\n9,1200,Eau\n"
ROWS, NAMES = [[1, 2, 3], [3, 4, 1], [5, 6, 0], [7, 8, 3], [9, 1200, 2]], {2: "Eau", 3: "Forêt"}


def read(folder, content, **options):
    (folder / "labels.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_labels(folder / "labels.csv", (10, 2000), **options)


SAVED = {
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252")
    },
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace("4;1", "4,0;1,0").replace("\n", "\r\n"),
    "tabs and capitals": CLEAN.replace(",", "\t").replace("line", " LINE ").replace("class", "Class"),
    "aligned with spaces": CLEAN.replace(",", "   "),
    "a title and empty rows": "sep=,\nBy line, sample and class,,\n,,\n" + CLEAN.replace("\n3", "\n\n,,\n3") + "\n\n",
    "floats and quotes": CLEAN.replace("3,4,1", '3.0, "4" ,1.0').replace("1200", "1 200").replace("5,6,", "5,6,NA"),
    "other columns": "class,note,sample,line,\n"
    + "".join(f'{c},"a,\nb",{s},{n},\n' for n, s, c in (r.split(",") for r in CLEAN.split()[1:])),
    "pasted twice, with a comment": CLEAN + "# again\n" + CLEAN,
    "decomposed accents": CLEAN.replace("forêt", "fore\u0302t\xa0"),
}


@pytest.mark.parametrize("way", SAVED)
def test_however_it_is_saved(way, tmp_path):
    labels = read(tmp_path, SAVED[way])
    assert (labels.rows.tolist(), labels.names) == (ROWS, NAMES)
    assert bool(labels.notes) == (way == "cp1252")


@pytest.mark.parametrize(("encoding", "names"), [("cp1251", ["вода", "лес"]), ("shift_jis", ["森林", "海"])])
def test_a_code_page_is_a_reported_guess_unless_it_is_given(encoding, names, tmp_path):
    content = "line,sample,class\n0,0,{}\n1,1,{}\n".format(*names).encode(encoding)
    assert "--encoding" in read(tmp_path, content).notes[0]
    assert len(read(tmp_path, content).names) == 2
    assert list(read(tmp_path, content, encoding=encoding).names.values()) == names


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("10,0,1", "row 7: line 10 is outside the scene, whose lines run from 0 to 9"),
        ("0,-1,1", "row 7: sample -1 is outside"),
        ("3,4,2", "row 7: line 3, sample 4 is 2 here, and 1 in row 3"),
        ("0,1.000,1", "row 7: 1.000 may be a decimal or 1000"),
        ("0.5,0,1", "row 7: line is '0.5'"),
        ("0,,1", "row 7: sample is ''"),
        ("0,0,-1", "row 7: class -1 is not"),
        ("0,0,2.5", "row 7: class 2.5"),
        ("0,0,#REF!", "row 7: class #REF! is a spreadsheet's error"),
        ("0,0,Corn, tilled", "row 7: there are more cells than headings"),
        ('0,0,"open\n1,1,x', "row 7: .* quotation mark"),
        ("0,0," + "x" * 81, "row 7: a class name of 81"),
    ],
)
def test_a_wrong_row_is_named(row, reason, tmp_path):
    with pytest.raises(InputError, match=reason):
        read(tmp_path, CLEAN + row)


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        ("1,2,3\n", "no row names the columns"),
        ("line,sample,class\n1,2,\n", "no row has a class"),
        ("line,sample,class,class\n", "two columns named class"),
        (CLEAN.encode() + "0,0,Forêt".encode("cp1252"), "row 7 is not UTF-8"),
        (b"PK\x03\x04", "workbook"),
        ("line,sample,class\n" + "".join(f"{n % 10},{n // 10},1\n" for n in range(4097)), "more than 4,096"),
    ],
    ids=range(6),
)
def test_a_wrong_file_is_named(content, reason, tmp_path):
    with pytest.raises(InputError, match=reason):
        read(tmp_path, content)


@given(mutated(CLEAN.encode()))
def test_any_file_is_refused_or_gives_labels_within_the_scene(tmp_path_factory, content):
    with suppress(InputError):
        rows = read(tmp_path_factory.getbasetemp(), content).rows
        assert ((rows >= 0) & (rows < [10, 2000, 255])).all()
