"""Which queued commands rely on which. When one fails, only those that rely on it are cancelled."""

from flight_app.base.value_class import value_class

_ALL = range(2**32)


@value_class
class Subject:
    kind: str
    numbers: range = _ALL

    def overlaps(self, other: "Subject") -> bool:
        ours, theirs = self.numbers, other.numbers
        return self.kind == other.kind and ours.start < theirs.stop and theirs.start < ours.stop


# For each command: what it prepares for later ones, and what it relies on. `capture:0` is the capture whose number
# is its first word, and `capture:0-1` those from its first word to its second. A pin relies on nothing.
_TABLE = {
    "labels": ("capture:0 new_model", "calibration"),
    "apply_labels": ("capture:0 new_model", "calibration upload"),
    "more_labels": ("capture:0 new_model", "capture:0"),
    "add_labels": ("capture:0 new_model", "capture:0 upload"),
    "extend": ("capture:1 new_model", "calibration new_model"),
    "extend_model": ("capture:0 new_model", "calibration new_model upload"),
    "reprocess": ("capture:0", "calibration new_model"),
    "extract": ("capture:0", ""),
    "extract_up_to": ("capture:1", ""),
    "pin_capture": ("capture:0", ""),
    "unpin_capture": ("capture:0", "capture:0"),
    "delete_capture": ("", "capture:0"),
    "delete_captures": ("", "capture:0-1"),
    "resend_run": ("run:0", ""),
    "resend": ("run:0", ""),
    "delete_products": ("", "run:0"),
    "delete_runs": ("", "run:0-1"),
    "upload_part": ("upload", ""),
    "upload_model": ("new_model", ""),
    "install_model": ("new_model", "upload"),
    "download_model": ("model:0", "new_model"),
    "select_model": ("selection", "new_model"),
    "set_mode": ("", "selection"),
    "delete_model": ("", "model:0 selection new_model"),
    "delete_models": ("", "model:0-1 selection new_model"),
    "upload_calibration": ("calibration", ""),
    "install_calibration": ("calibration", "upload"),
    "install_rules": ("", "upload"),
    "set_parameter": ("parameters", ""),
    "save_parameters": ("", "parameters"),
}


def _subjects(listed: str, words: list[str]) -> list[Subject]:
    subjects = []
    for kind, _, places in (each.partition(":") for each in listed.split()):
        numbers = [int(words[int(place)]) for place in places.split("-") if place]
        subjects.append(Subject(kind, range(numbers[0], numbers[-1] + 1) if numbers else _ALL))
    return subjects


def relies_on(command: str, words: list[str], earlier: str, earlier_words: list[str]) -> bool:
    if command == "set_mode" and words[0].strip().lower() in ("survey", "0"):
        return False
    needed = _subjects(_TABLE.get(command, ("", ""))[1], words)
    prepared = _subjects(_TABLE.get(earlier, ("", ""))[0], earlier_words)
    prepared += [Subject("selection")] * ("--select" in earlier_words)
    return any(need.overlaps(each) for need in needed for each in prepared)
