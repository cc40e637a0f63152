from flight_app.protocol import dictionary as d
from flight_app.protocol.packets import TelemetryEncoder, decode_telemetry
from ground_sim.station.sequence import Sequences
from tests.support.dictionary import example

NOT_SET, NOW = 86_400, 1.79e9


def sent(encoder, message, times):
    return [decode_telemetry(encoder.encode(message, example(message), time)) for time in times]


def gaps_in(packets):
    sequences = Sequences(10_000)
    assert all(map(sequences.is_new, packets))
    return sequences.gaps


def test_history_among_housekeeping_adds_only_its_own_losses():
    live = sent(TelemetryEncoder(), d.HOUSEKEEPING, [NOW + n for n in range(300)])
    history = sent(TelemetryEncoder(), d.HISTORY, [NOW + 10 * n + 0.5 for n in range(30)])
    assert gaps_in(live + history) == 0
    del live[5::10], history[5::10]
    assert gaps_in(live + history) == 33


def test_boots_that_begin_with_no_clock_make_no_gaps():
    packets = []
    for boot, (before, after) in enumerate([(3, 2), (40, 5), (2, 5)]):
        live, logged, began, is_set = TelemetryEncoder(), TelemetryEncoder(), NOT_SET + 100 * boot, NOW + 100 * boot
        packets += sent(logged, d.STARTED, [began]) + sent(live, d.PONG, [began + 1 + n for n in range(before)])
        packets += sent(logged, d.TIME_SET, [is_set]) + sent(live, d.PONG, [is_set + 1 + n for n in range(after)])
    assert gaps_in(packets) == 0
    assert gaps_in(packets[:-2] + packets[-1:]) == 1
