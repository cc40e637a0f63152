import subprocess

from ground_sim.simulation.board import read_counter
from tests.support.tools import ROOT

# Two instructions to set up, three a turn, and three to exit.
LOOP = """
.global _start
_start: movw r0, #:lower16:{turns}
        movt r0, #:upper16:{turns}
1:      vadd.f32 q0, q0, q1
        subs r0, r0, #1
        bne 1b
        mov r0, #0
        mov r7, #1
        svc #0
"""
THREADS = """
import threading
def spin(turns):
    print(threading.get_native_id())
    for _ in range(turns): pass
for turns in (100_000, 300_000):
    (thread := threading.Thread(target=spin, args=[turns])).start()
    thread.join()
"""


def test_a_loop_of_known_length(tmp_path):
    board = subprocess.check_output([ROOT / "hardware" / "build.sh"], text=True).strip()
    (tmp_path / "loop.s").write_text(LOOP.format(turns=1_000_003))
    subprocess.run(
        ["arm-linux-gnueabihf-gcc", "-nostdlib", "-static", "-mfpu=neon", "loop.s", "-o", "loop"],
        cwd=tmp_path,
        check=True,
    )
    qemu = ["env", "ANCHORLINE_COUNTER=counter", "qemu-arm", "-cpu", "cortex-a9", "-plugin", f"{board}/counter.so"]
    subprocess.run([*qemu, "loop"], cwd=tmp_path, check=True)
    assert list(read_counter(tmp_path / "counter").values()) == [2 + 3 * 1_000_003 + 3]


def test_threads_are_counted_apart(tmp_path):
    command = [ROOT / "hardware" / "arm-python.sh", "--count", tmp_path / "counter", "-c", THREADS]
    short, long = map(int, subprocess.check_output(command, text=True).split())
    counts = read_counter(tmp_path / "counter")
    assert 2.9 < counts[long] / counts[short] < 3.1
