"""Instructions and bytes on the emulated board, and the seconds that they suggest."""

import json
import os
import subprocess
from pathlib import Path

import psutil

from ground_sim.errors import RunError
from ground_sim.simulation.board import arm_python, hardware_folder, read_counter
from ground_sim.studies.bench.cubes import Synthetic
from ground_sim.studies.bench.flights import Figures, fly, next_capture

BOARD_RATES = 0.50e9, 0.33e9  # instructions a second for both cores; an estimate, see docs/performance.md
CARD_RATE = 23e6  # bytes a second, published for reading
PUBLISHED_SECONDS = {
    "the flown CNN on the CPU": 647.0,
    "the same on the FPGA": 12.8,
    "of which computing": 5.9,
    "a small U-Net on the FPGA": 7.1,
}


def costs(by_thread: list[int], read: int, written: int, pixels: int) -> Figures:
    total, card = sum(by_thread), (read + written) / CARD_RATE
    fast, slow = (total / rate for rate in BOARD_RATES)
    return {
        "instructions a pixel": round(total / pixels),
        "instructions, billions": total / 1e9,
        "by thread": [round(count / pixels) for count in by_thread if count > pixels],
        "busiest thread's share": max(by_thread) / total,
        "MB read": read / 1e6,
        "MB written": written / 1e6,
        "estimated seconds, computing": [fast, slow],
        "estimated seconds, the card": card,
        # At best the card and the cores work at once, and at worst in turn.
        "estimated seconds on the board": [max(fast, card), slow + card],
    }


def of_the_payload(
    scene: Synthetic,
    model: bytes | None = None,
    calibration: Path | None = None,
    by_stage: bool = False,
    solve: str = "fast",
) -> Figures:
    profile = scene.cube.with_name("stages.json")
    program = (str(hardware_folder() / "profile_stages.py"), str(profile)) if by_stage else ("-m", "flight_app")
    outcome = fly(scene, model, calibration, solve, target="qemu", count_instructions=True, program=program)
    facts = outcome.facts
    figures = {"features": outcome.features} | ({"fit": facts["fit"]} if model else {})
    figures["decided by"] = facts["decided_by"]
    figures |= costs(facts["instructions_by_thread"], facts["bytes_read"], facts["bytes_written"], scene.pixels)
    if by_stage:
        stages = json.loads(profile.read_text())
        stages["everything else"] = facts["instructions"] - sum(stages.values())
        figures["by stage"] = {stage: round(count / scene.pixels) for stage, count in stages.items() if count}
    return figures | {"peak memory with QEMU's own, MiB": facts["peak_memory_kib"] / 1024}


def of_one_shot(scene: Synthetic, model: bytes | None = None) -> Figures:
    """`anchorline-flight --process`, from start to exit, on a HYPSO folder. Without a model it finds clusters."""
    folder = scene.cube.parent
    (counter := folder / "one-shot.counter").unlink(missing_ok=True)
    arguments = ["--process", str(next_capture(scene)), "--out", str(folder / "one-shot")]
    if model:
        (folder / "model.bin").write_bytes(model)
        arguments += ["--model", str(folder / "model.bin")]
    with subprocess.Popen([*arm_python(counter), "-m", "flight_app", *arguments], stdout=subprocess.DEVNULL) as process:
        os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)  # its counters last until it is reaped
        traffic = psutil.Process(process.pid).io_counters()
    if process.returncode:
        raise RunError(f"anchorline-flight --process ended with status {process.returncode}")
    by_thread = sorted(read_counter(counter).values(), reverse=True)
    figures = costs(by_thread, traffic.read_chars, traffic.write_chars, scene.pixels)
    return figures | ({"published seconds": PUBLISHED_SECONDS} if model else {})
