import random

from flight_app.payload import logbook
from flight_app.payload.logbook import Lane, Logbook
from flight_app.payload.store.log_file import LogFile
from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import TelemetryEncoder, fingerprint, message_of

ENCODER = TelemetryEncoder()


def packet(message, time=0):
    return ENCODER.encode(message, {f.name: 0 if f.bits else "why" for f in message.fields}, time)


def everything(book):
    book.resend()
    return [taken for lane in Lane for taken in iter(lambda: book.take(lane), None)]  # noqa: B023


def test_a_station_neither_gets_nor_waits_for_an_event_that_it_cannot_read():
    old, new, book = packet(d.CAPTURE_REFUSED), packet(d.EXTRACT_STARTED), Logbook()
    book.restore(logbook.Entry(each, message_of(each), 0, was_sent=True) for each in (old, new))
    assert [book.backlog(9, newest) for newest in (d.NEWEST_EVENT_OF_1_1, d.NEWEST_EVENT)] == [1, 2]
    book.resend(d.NEWEST_EVENT_OF_1_1)
    assert [book.take(Lane.AGAIN), book.take(Lane.AGAIN)] == [old, None]
    assert everything(book) == [new]


def test_a_flood_pushes_out_only_its_own_kind():
    book = Logbook()
    book.add(rare := packet(d.CAPTURE_REFUSED), 0)
    for time in range(logbook.MAX_EVENTS + 9):
        book.add(packet(d.FRAME_CORRUPT, time), time)
    assert (len(book), book.dropped) == (logbook.MAX_EVENTS, 10)
    assert rare in everything(book)


def test_a_long_history_is_thinned_evenly_and_keeps_both_ends():
    book, times = Logbook(), {}
    for time in range(5 * logbook.MAX_HISTORY):
        times[report := packet(d.HISTORY, time)] = time
        book.add(report, time)
    kept = [times[report] for report in everything(book)]
    assert (len(kept), kept[0], kept[-1]) == (logbook.MAX_HISTORY, 0, max(times.values()))
    assert max(b - a for a, b in zip(kept, kept[1:], strict=False)) <= 10  # noqa: RUF007


def test_what_is_not_acknowledged_comes_back_in_order_after_any_restart(tmp_path):
    chance, expected = random.Random(0), []
    for start in range(6):
        file, book = LogFile(tmp_path), Logbook()
        assert [entry.packet for entry in file.stored] == expected
        book.restore(file.stored)
        for step in range(150):
            expected.append(packet(d.CAPTURE_REFUSED, time := 1000 * start + step))
            book.add(expected[-1], time)
            if chance.random() < 0.8:
                book.acknowledge([fingerprint(expected.pop(chance.randrange(len(expected))))])
            if step % 50 == 49:
                file.write(book.changes())
    assert (tmp_path / "log").stat().st_size < 300 * (len(expected) + 300)  # slots are used again


def test_a_torn_slot_costs_only_itself(tmp_path):
    book = Logbook()
    for time in range(3):
        book.add(packet(d.CAPTURE_REFUSED, time), time)
    LogFile(tmp_path).write(book.changes())
    with (tmp_path / "log").open("r+b") as file:
        file.seek(300)
        file.write(b"torn")
    assert [entry.running for entry in LogFile(tmp_path).stored] == [0, 2]
