import numpy as np
import psutil

from flight_app.protocol import dictionary as d
from tests.support.bench import bench, messages
from tests.support.scenes import fields

CUBE, _ = fields(lines=20)


def test_200_captures_leave_memory_threads_and_files_flat():
    def after(captures):
        for number in captures:
            b.send(messages(np.roll(CUBE[:4], number, axis=1)))
        b.expect(d.RUN_FINISHED, number)
        b.settle(number)
        process = psutil.Process(b.payload.process.pid)
        return process.memory_info().rss / 2**20, process.num_threads(), min(process.num_fds() for _ in range(9))

    with bench() as b:
        early, late = after(range(1, 41)), after(range(41, 201))
    assert late[0] < early[0] + 3  # each stored capture and its unacknowledged events take about 8 kB
    assert late[1:] == early[1:]
