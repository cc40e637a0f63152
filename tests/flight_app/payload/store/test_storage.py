import zlib
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from flight_app.base.sealed import seal
from flight_app.payload.reports import Reports
from flight_app.payload.store.catalogue import Catalogue
from flight_app.payload.store.durable import Damaged, Numbers, Record
from flight_app.payload.store.outbox import Outbox
from flight_app.payload.store.parameters import Parameters
from flight_app.payload.store.spool import Spool
from flight_app.protocol.frames import Geometry
from flight_app.protocol.kinds import Product
from flight_app.protocol.packets import TelemetryEncoder, decode_telemetry
from flight_app.protocol.schema import Apid
from tests.support.messages import mutated


def test_a_write_torn_at_any_byte_leaves_the_old_value_or_the_new(tmp_path):
    old, new = (seal(b"TEST", 1, {"value": value}) for value in ("old" * 3, "new" * 4))
    for cut in range(len(new) + 1):
        torn = new[:cut] + old[cut:]
        for a, b, expected in ((torn, old, "new" * 4 if torn == new else "old" * 3), (new, torn, "new" * 4)):
            (tmp_path / "file.a").write_bytes(a)
            (tmp_path / "file.b").write_bytes(b)
            assert Record(tmp_path / "file", b"TEST", lambda _: None).load() == {"value": expected}
            assert (tmp_path / "file.a").read_bytes() == (tmp_path / "file.b").read_bytes()


def test_with_both_copies_damaged_the_configuration_holds(tmp_path):
    for copy in "ab":
        (tmp_path / f"parameters.{copy}").write_bytes(b"damaged")
    with pytest.raises(Damaged):
        Record(tmp_path / "parameters", b"ALPA", (reasons := []).append).load()
    assert "both copies" in reasons[0]
    (parameters := Parameters(tmp_path, {"theta": 5}, reasons.append)).load()
    assert parameters["theta"] == 5


def test_a_spool_past_4_gib_is_addressed_correctly(tmp_path):
    geometry = Geometry(30_000, 684, 120, "uint16")  # the file is sparse
    lines = [0, 2**31 // geometry.line_bytes, 2**32 // geometry.line_bytes, 29_999]
    with closing(Spool(tmp_path, geometry, on_rot=pytest.fail)) as spool:
        for line in lines:
            data = np.full((684, 120), line + 1, "<u2").tobytes()
            spool.write(line, data, zlib.crc32(data))
        assert_array_equal(found := np.flatnonzero(spool.arrived()), lines)
        for line in found:  # numpy's integers are 32 bits wide on the board
            block, arrived = spool.read(line, line + 1)
            assert arrived.all()
            assert (block == line + 1).all()
    assert (tmp_path / "lines.raw").stat().st_size == 30_000 * 164_160


@given(st.data())
def test_a_damaged_run_gives_only_products_that_are_whole(tmp_path_factory, draw):
    def outbox(catalogue):
        reports = Reports()
        return Outbox(store, Numbers(store, reports.damage), Parameters(store, {}, reports.damage), reports, catalogue)

    store, contents = tmp_path_factory.mktemp("store"), [b"first", b"second"]
    with (first := outbox(Catalogue(256))).making(1) as run:
        for part, content in enumerate(contents):
            first.add(run, Product("model", content, part, 2))
    (path,) = (store / "products").iterdir()
    path.write_bytes(draw.draw(mutated(path.read_bytes())))
    outbox(catalogue := Catalogue(256)).fetch()
    for segments, numbers in iter(lambda: catalogue.take(Apid.PRODUCTS, 1), None):
        segment = decode_telemetry(segments.packets(TelemetryEncoder(), numbers, 0)).values
        assert segment["data"] == contents[segment["part"]]
