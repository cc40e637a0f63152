"""Every parameter, command, report and event, declared once.

The encoder, the decoder, the XTCE and docs/dictionary.md all derive from this. What is released stays:
add new choices, parameters and messages at the end, and renumber nothing.
"""

from dataclasses import replace

from flight_app.base.limits import MAX_ANCHORS, MAX_ASKED, MAX_CLASS, MAX_EXTRACT_ERROR
from flight_app.protocol.kinds import BY_NUMBER
from flight_app.protocol.schema import Apid, Field, Message
from flight_app.rules import BUDGETS, CUBE_FATES, PRIORITIES

MODES = ("survey", "live")
FAILURES = (
    "none", "forged", "replayed", "stale", "unknown_command", "bad_argument", "not_found", "busy",
    "no_space", "aborted", "interrupted", "internal",
)  # fmt: skip
SEVERITIES = ("info", "low", "medium", "high")  # subtypes 1 to 4 of service 5
EVERY = 0xFFFF  # as a part or a segment, means all of them
_YES_NO = ("no", "yes")
_PARAMETER_SERVICE = 20

PARAMETERS = {
    field.name: field
    for field in (
        Field("mode", "u32", "How a new capture is treated", choices=MODES, default="survey"),
        Field("model", "u32", "The model for live mode; 0 is none", default=0),
        Field("anchors", "u32", "Anchors proposed for labelling", limits=(1, MAX_ANCHORS), default=80),
        Field("classes", "u32", "Clusters in a survey; 0 chooses from the data", limits=(0, MAX_CLASS), default=0),
        Field("features", "u32", "What describes a pixel", choices=("auto", "pixel", "context", "pca"), default="auto"),
        Field("theta", "u32", "Pixels that are classified together", "pixels", (1, 100_000), default=3000),
        Field("seed", "u32", "Seed of all random choices", default=0),
        Field("memory_budget", "u32", "Memory for processing, over the idle process", "MiB", (8, 65_536), default=64),
        Field("downlink_rate", "u32", "Limit on telemetry", "bit/s", (2400, 10**9), default=1_000_000),
        Field("housekeeping_period", "u32", "Time between reports", "ms", (50, 600_000), default=1000),
        Field("sensor_timeout", "u32", "Silence after which a capture is closed", "ms", (100, 3_600_000), default=5000),
        Field("worker_timeout", "u32", "Time without progress that is a hang", "ms", (500, 3_600_000), default=60_000),
        Field("product_quota", "u32", "Disk for products", "KiB", (1, 2**24), default=65_536),
        Field("disk_reserve", "u32", "Disk that captures must leave free", "MiB", (0, 2**31), default=16),
        Field("ask", "u32", "Pixels proposed with a map, to label next", limits=(0, MAX_ASKED), default=12),
        Field("detail", "u32", "Whether runs also make chips and a confidence map", choices=_YES_NO, default="no"),
        Field("capture_quota", "u32", "Disk for cubes; 0 is all that there is", "KiB", default=0),
        Field("history_period", "u32", "Time between stored reports", "ms", (50, 3_600_000), default=30_000),
        Field("solve", "u32", "Both stages for pixels in doubt, or for all", choices=("fast", "whole"), default="fast"),
    )
}  # fmt: skip

MESSAGES: list[Message] = []


def _declare(
    apid: Apid, name: str, code: tuple[int, int], meaning: str, *fields: Field, ident: int | None = None
) -> Message:
    MESSAGES.append(Message(name, apid, *code, meaning, fields, ident, repeats=code[0] == _PARAMETER_SERVICE))
    return MESSAGES[-1]


def _command(name: str, code: tuple[int, int], meaning: str, *fields: Field, ident: int | None = None) -> Message:
    return _declare(Apid.COMMANDS, name, code, meaning, *fields, ident=ident)


def _reply(name: str, code: tuple[int, int], meaning: str, *fields: Field, ident: int | None = None) -> Message:
    return _declare(Apid.REPLIES, name, code, meaning, *fields, ident=ident)


def _event(ident: int, name: str, severity: str, meaning: str, *fields: Field) -> Message:
    held_back = Field("suppressed", "u32", "Events of this kind held back since the last one")
    return _declare(Apid.EVENTS, name, (5, 1 + SEVERITIES.index(severity)), meaning, held_back, *fields, ident=ident)


_capture = Field("capture", "u32", "Number of the capture")
_model = Field("model", "u32", "Number of the model")
_run = Field("run", "u32", "Number of the run: one processing of a capture, one extract, or one download")
_line = Field("line", "u16", "Line, from 0")
_lines = Field("lines", "u16", "Number of lines")
_bands = Field("bands", "u16", "Number of bands")
_geometry = _lines, Field("samples", "u16", "Samples a line"), _bands
_reason = Field("reason", "text", "The cause, in words")
_upload = Field("upload", "u32", "CRC-32 of the whole upload, which names it")
_parameter = Field("parameter", "u16", "Which parameter", choices=tuple(PARAMETERS))
_value = Field("value", "u32", "Its value; a choice goes by its number")
_request = Field("request", "u32", "The first four bytes of the command")
_failure = Field("failure", "u16", "The kind of cause", choices=FAILURES)
_kind = Field("kind", "u8", "Kind of product", choices=tuple(BY_NUMBER[number].name for number in sorted(BY_NUMBER)))
_store = Field("store", "u16", "Drawn at random when the store is made; tells apart the numberings of two stores")
_worker = Field("worker", "u8", "Which worker", choices=("intake", "processor", "keeper", "fetcher", "extractor"))
_range = Field("first", "u32", "The first number"), Field("last", "u32", "The last number")
_which = Field(
    "which", "u8", "Only those that were delivered, or all", choices=("delivered", "all"), default="delivered"
)
_priority = Field("priority", "u8", "Of its products and its cube", choices=PRIORITIES)
_cube = Field("cube", "u8", "What may become of its cube when room is needed", choices=CUBE_FATES)
_ONE = 1  # service 20 starts with a count of parameters; the XTCE describes one, and the payload takes any number

# Commands. Services 17 and 20 are the standard's; those from 128 are private.
PING = _command("ping", (17, 1), "Ask for a sign of life")
GET_PARAMETER = _command("get_parameter", (20, 1), "Report a parameter", _parameter, ident=_ONE)
SET_PARAMETER = _command(
    "set_parameter", (20, 3), "Change a parameter until the next restart", _parameter, _value, ident=_ONE
)
SAVE_PARAMETERS = _command("save_parameters", (128, 1), "Keep the changed parameters over restarts")
SET_MODE = _command(
    "set_mode", (128, 2), "Choose survey or live, and keep the choice", Field("mode", "u8", "The mode", choices=MODES)
)
ABORT = _command("abort", (128, 3), "Stop the processing under way; its capture is kept")
CHANGE_KEY = _command(
    "change_key", (128, 5), "Derive the next key from this one, and start the counters afresh",
    Field("salt", "bytes", "16 random bytes"),
)  # fmt: skip
LIST_CAPTURES = _command("list_captures", (129, 1), "List the stored captures")
DELETE_CAPTURE = _command("delete_capture", (129, 3), "Delete a capture, but not its products", _capture)
REPROCESS = _command(
    "reprocess", (129, 4), "Process a stored capture again", _capture,
    Field("model", "u32", "The model to use; 0 surveys the capture afresh", default=0),
)  # fmt: skip
APPLY_LABELS = _command("apply_labels", (129, 5), "Propagate uploaded labels over a capture", _capture, _upload)
EXTEND_MODEL = _command(
    "extend_model", (129, 6), "Add uploaded labels of a capture to a model, as a new model", _capture, _upload, _model
)
ADD_LABELS = _command(
    "add_labels", (129, 7), "Add uploaded labels to a capture's last ones, and propagate them all", _capture, _upload
)
LIST_PRODUCTS = _command("list_products", (130, 2), "List the runs whose products are stored")
DELETE_PRODUCTS = _command("delete_products", (130, 4), "Delete the products of a run", _run)
RESEND_RUN = _command("resend_run", (130, 5), "Send all the products of a run, also those that its rule withheld", _run)
RESEND = _command(
    "resend", (130, 6), "Send segments again", _run, _kind,
    Field("segments", "bytes", "Pairs of u16, part and segment; 65535 in either place means all"),
)  # fmt: skip
LIST_MODELS = _command("list_models", (131, 1), "List the stored models")
SELECT_MODEL = _command("select_model", (131, 3), "Choose the model for live mode, and keep the choice", _model)
INSTALL_MODEL = _command("install_model", (131, 4), "Check an uploaded model and store it", _upload)
DOWNLOAD_MODEL = _command("download_model", (131, 5), "Send a model as a product", _model)
DELETE_MODEL = _command("delete_model", (131, 6), "Delete a model that is not selected", _model)
UPLOAD_PART = _command(
    "upload_part", (132, 1), "Store part of a set of labels, a model or a calibration", _upload,
    Field("size", "u32", "Size of the whole", "bytes", (1, 4 * 2**20)),
    Field("offset", "u32", "Where this part goes", "bytes"),
    Field("data", "bytes", "The part"),
)  # fmt: skip
INSTALL_CALIBRATION = _command(
    "install_calibration", (133, 1), "Check an uploaded calibration, and use it in place of the configured one", _upload
)
REMOVE_CALIBRATION = _command("remove_calibration", (133, 2), "Go back to the configured calibration, or to none")
SET_TIME = _command(
    "set_time", (128, 6), "Set the payload's clock, until the next restart",
    Field("now", "u64", "UTC since 1970", "ms", (946_684_800_000, 5_000_000_000_000)),
)  # fmt: skip
DESCRIBE_CAPTURE = _command("describe_capture", (129, 8), "Report one stored capture", _capture)
PIN_CAPTURE = _command("pin_capture", (129, 9), "Keep a capture, whatever a rule or a command says", _capture)
UNPIN_CAPTURE = _command("unpin_capture", (129, 10), "Let a capture be deleted again", _capture)
DELETE_CAPTURES = _command(
    "delete_captures", (129, 11),
    "Delete the captures in a range that are `delivered`, or `all`; none that is pinned or in use",
    *_range, _which,
)  # fmt: skip
DELETE_RUNS = _command(
    "delete_runs",
    (130, 7),
    "Delete the products of the runs in a range that are `delivered`, or `all`",
    *_range,
    _which,
)
ACKNOWLEDGE_RUNS = _command(
    "acknowledge_runs", (130, 8), "Say that runs are whole on the ground, and so delivered", _store,
    Field("runs", "bytes", "Their numbers, a u32 each"),
)  # fmt: skip
DELETE_MODELS = _command("delete_models", (131, 7), "Delete models that are not in use", *_range)
REPORT_UPLOAD = _command(
    "report_upload", (132, 2), "Report which parts of an upload have come", _upload,
    Field("part_bytes", "u16", "Size of a part", "bytes", (16, 4096)),
    Field("first_part", "u32", "Where the report begins", default=0),
)  # fmt: skip
INSTALL_RULES = _command(
    "install_rules",
    (134, 1),
    "Use uploaded rules in place of the configured ones, and judge each capture again",
    _upload,
)
REMOVE_RULES = _command("remove_rules", (134, 2), "Go back to the configured rules, or to none")
LIST_RULES = _command("list_rules", (134, 3), "List the rules in force")
LIST_VERDICTS = _command("list_verdicts", (134, 5), "List the verdict on each stored capture")
ACKNOWLEDGE_LOG = _command(
    "acknowledge_log", (135, 1), "Say that stored events and history are on the ground",
    Field("fingerprints", "bytes", "The CRC-32 of each whole packet"),
)  # fmt: skip
RESEND_LOG = _command("resend_log", (135, 2), "As `resend_known_log`, for the events of release 1.1")
NEWEST_EVENT_OF_1_1 = 61
RESEND_KNOWN_LOG = _command(
    "resend_known_log", (135, 4), "Send the events and history that are not acknowledged",
    Field("newest_event", "u16", "The highest event number that the station can read; later ones stay on board"),
)  # fmt: skip
CHECK_RULES = _command(
    "check_rules", (134, 7), "List the verdicts that uploaded rules would give, and change nothing", _upload
)
FOR_STORE = _command(
    "for_store", (128, 8), "Run another command, but only if this is the store that its numbers were meant for", _store,
    Field("command", "bytes", "That command's service, subtype and data"),
)  # fmt: skip
EXTRACT = _command(
    "extract", (136, 1), "Send the stored counts of chosen pixels and bands, coded by CCSDS 123", _capture,
    Field("line", "u16", "The window's first line, from 0", default=0),
    Field("sample", "u16", "Its first sample, from 0", default=0),
    Field("lines", "u16", "Its lines; 0 is no window", default=0),
    Field("samples", "u16", "Its samples", default=0),
    Field("first_band", "u16", "From 0", default=0),
    Field("last_band", "u16", "65535 is all bands", default=EVERY),
    Field("error", "u16", "The most by which a value may differ", "counts", (0, MAX_EXTRACT_ERROR), default=0),
    Field("start", "u8", "Or else only report its size", choices=_YES_NO, default="yes"),
    Field("classes", "bytes", "Names in UTF-8, with commas between; `all` is every pixel"),
)  # fmt: skip
LIST_EXTRACTS = _command("list_extracts", (136, 2), "List the extracts that are not yet delivered")
CANCEL_EXTRACT = _command(
    "cancel_extract", (136, 4), "Stop a capture's extracts; `delete_products` stops one, by its run", _capture
)
_piece = Field("piece", "u32", "Which piece of the extract; 0 is its description")
RESEND_PIECE = _command(
    "resend_piece", (136, 5), "Send segments of an extract again", _store, _run, _piece,
    Field("first_segment", "u16", "Where the bits begin; 65535 means the whole piece"),
    Field("wanted", "bytes", "A bit a segment, from the highest"),
)  # fmt: skip
EXTRACT_UP_TO = _command(
    "extract_up_to", (136, 7), "As `extract`, with its pixels thinned evenly if it would be larger than a cap",
    Field("max_bytes", "u64", "The cap, packets included", "bytes", (1, 2**48)), *EXTRACT.fields,
)  # fmt: skip
RESEND_WITHIN_BUDGET = _command("resend_within_budget", (130, 10), "Send again what a run sends by itself", _run)
LIST_WITHHELD = _command("list_withheld", (130, 11), "List the stored runs that send only some of their products")
CHECK_COSTS = _command(
    "check_costs", (134, 8), "List what uploaded rules would send of each stored capture, and change nothing", _upload
)
LIST_MODEL_CHECKSUMS = _command("list_model_checksums", (131, 8), "List the checksums of the stored models")

# These change nothing, or nothing more when they run again, so they need not be journalled before they run.
REPEATABLE = (
    PING, GET_PARAMETER, LIST_CAPTURES, LIST_PRODUCTS, LIST_MODELS, LIST_RULES, LIST_VERDICTS, DESCRIBE_CAPTURE,
    UPLOAD_PART, REPORT_UPLOAD, ACKNOWLEDGE_RUNS, ACKNOWLEDGE_LOG, RESEND_LOG, CHECK_RULES, LIST_EXTRACTS,
    RESEND_PIECE, RESEND_KNOWN_LOG, LIST_WITHHELD, CHECK_COSTS, LIST_MODEL_CHECKSUMS,
)  # fmt: skip

# Replies
ACCEPTED = _reply("accepted", (1, 1), "The command is authentic, new and well formed", _request)
REJECTED = _reply("rejected", (1, 2), "The command will not run", _request, _failure, _reason)
EXECUTION_STARTED = _reply("execution_started", (1, 3), "The command runs, or waits as a job", _request)
COMPLETED = _reply("completed", (1, 7), "The command has run", _request)
FAILED = _reply("failed", (1, 8), "The command was accepted, and failed", _request, _failure, _reason)
PONG = _reply("pong", (17, 2), "The answer to ping")
PARAMETER_VALUE = _reply("parameter_value", (20, 2), "A parameter's value", _parameter, _value, ident=_ONE)
LIST_END = _reply("list_end", (128, 4), "The end of a list", Field("entries", "u32", "Entries that were sent"))
CAPTURE_ENTRY = _reply(
    "capture_entry", (129, 2), "A stored capture", _capture, *_geometry,
    Field("lines_stored", "u16", "Lines that arrived"),
    Field("state", "u8", "Where it stands", choices=("receiving", "waiting", "stored", "set_aside")),
)  # fmt: skip
RUN_ENTRY = _reply(
    "run_entry", (130, 3), "A run whose products are stored", _run, _capture,
    Field("size", "u32", "Size on disk", "bytes"),
    Field("sent", "u8", "Whether all of it has been sent", choices=_YES_NO),
)  # fmt: skip
MODEL_ENTRY = _reply(
    "model_entry", (131, 2), "A stored model", _model, _bands,
    Field("classes", "u8", "Number of classes; 0 if the model is damaged"),
    Field("selected", "u8", "Whether live mode uses it", choices=_YES_NO),
)  # fmt: skip
MODEL_CHECKSUM = _reply(
    "model_checksum", (131, 9), "The identity of a stored model", _model,
    Field("checksum", "text", "Eight hexadecimal digits, as `anchorline info` gives them; `-` if it is damaged"),
)  # fmt: skip
DELETED = _reply("deleted", (128, 7), "The outcome of deleting many", Field("count", "u32", "How many went"))
UPLOAD_REPORT = _reply(
    "upload_report", (132, 3), "The parts of an upload that have come", _upload,
    Field("first_part", "u32", "Where the report begins"),
    Field("whole", "u8", "Whether the upload passes its CRC", choices=_YES_NO),
    Field("parts", "bytes", "A bit a part, set if it is not all zeros; as many as fit"),
)  # fmt: skip
RULE_ENTRY = _reply(
    "rule_entry",
    (134, 4),
    "A rule in force",
    Field("rule", "u8", "Its place, from 1"),
    Field("words", "text", "The rule"),
)
VERDICT_ENTRY = _reply(
    "verdict_entry", (134, 6), "The verdict on a stored capture", _capture, _priority, _cube,
    Field("pinned", "u8", "Whether it is pinned", choices=_YES_NO),
    Field("delivered", "u8", "Whether the ground has acknowledged its map", choices=_YES_NO),
    _reason,
)  # fmt: skip
COST_ENTRY = _reply(
    "cost_entry", (134, 9), "What rules would send of a capture, had nothing of it been sent yet", _capture,
    Field("sends", "u8", "Its budget", choices=BUDGETS),
    Field("product_bytes", "u32", "Of its judged run, packets included; 0 if that has been deleted", "bytes"),
    Field("extract_bytes", "u64", "About what its extract takes, packets included", "bytes"),
    Field("words", "text", "Its extract, or why there can be none; `-` if no rule asks for one"),
)  # fmt: skip
WITHHELD_ENTRY = _reply(
    "withheld_entry", (130, 12), "Runs that hold products for `resend_run`",
    Field("first", "u32", "The first of them"), Field("runs", "bytes", "Their numbers, a u32 each"),
)  # fmt: skip
_logged = Field("logged", "u16", "Events and history that are not acknowledged")
_undelivered = Field("undelivered", "u16", "Runs that are not acknowledged")
BACKLOG = _reply(
    "backlog", (135, 3), "What the ground has yet to acknowledge", _logged, _undelivered,
    Field("runs", "bytes", "The most urgent of those runs, a u32 each; a single 0 if there is none"),
)  # fmt: skip

HOUSEKEEPING = _declare(
    Apid.HOUSEKEEPING, "housekeeping", (3, 25), "The payload's state. Counts are since the last start",
    _store,
    Field("boots", "u32", "Starts with this store"),
    Field("uptime", "u32", "Time since the start", "s"),
    Field("healthy", "u8", "Whether the self-test passed and the workers make progress", choices=_YES_NO),
    Field("mode", "u8", "How a new capture is treated", choices=MODES),
    Field("cpu", "u16", "Processor time since the last report; 100 is one core", "%"),
    Field("memory", "u32", "Resident memory", "KiB"),
    Field("peak_memory", "u32", "Most resident memory so far", "KiB"),
    Field("threads", "u16", "Threads"),
    Field("open_files", "u16", "File descriptors"),
    Field("disk_free", "u32", "Free space in the store", "MiB"),
    Field("captures_open", "u8", "Captures being received"),
    Field("newest_capture", "u32", "Number of the newest capture"),
    Field("lines_stored", "u32", "Lines stored"),
    Field("frames_refused", "u32", "Frames not stored"),
    Field("jobs", "u16", "Jobs waiting or running"),
    Field("active_run", "u32", "The run being made; 0 is none"),
    Field("progress", "u8", "Share of that run's map that is done", "%"),
    Field("oldest_run", "u32", "The oldest run that is stored; 0 is none"),
    Field("newest_run", "u32", "The newest run that is stored"),
    Field("products_waiting", "u32", "Products not yet sent"),
    Field("reports_dropped", "u32", "Replies and events dropped from a full queue"),
    Field("commands_accepted", "u32", "Commands accepted"),
    Field("commands_corrupt", "u32", "Packets that failed their CRC or were not commands"),
    Field("commands_forged", "u32", "Commands that failed their HMAC"),
    Field("commands_replayed", "u32", "Commands refused for their counter"),
    Field("last_counter", "u64", "The highest command counter seen"),
    ident=1,
)  # fmt: skip
_KEPT_IN_HISTORY = "store", "boots", "uptime", "healthy", "cpu", "memory", "disk_free", "jobs"
HISTORY = _declare(
    Apid.HOUSEKEEPING, "housekeeping_history", (3, 25), "The payload's state, stored until a station asks for it",
    *(field for field in HOUSEKEEPING.fields if field.name in _KEPT_IN_HISTORY),
    Field("captures", "u16", "Cubes on board"),
    _undelivered,
    ident=2,
)  # fmt: skip

SEGMENT = _declare(
    Apid.PRODUCTS, "segment", (130, 1), "A piece of a product", _store, _capture, _run,
    Field("contents", "u8", "The kinds of product in the run, a bit each"),
    replace(_kind, choices=_kind.choices[:8]),
    Field("part", "u16", "Which product of that kind, such as which strip"),
    Field("parts", "u16", "Products of that kind in the run"),
    Field("segment", "u16", "Which piece of the product"),
    Field("segments", "u16", "Pieces in the product"),
    Field("checksum", "u32", "CRC-32 of the whole product"),
    Field("data", "bytes", "The piece"),
)  # fmt: skip
LATER_SEGMENT = _declare(
    Apid.PRODUCTS, "later_segment", (130, 9), "The same, for the kinds that `contents` has no bit for",
    *(_kind if field.name == "kind" else field for field in SEGMENT.fields),
)  # fmt: skip

# Events
STARTED = _event(
    1,
    "started",
    "info",
    "The payload has started",
    Field("boots", "u32", "Starts with this store"),
    Field("version", "text", "The software's version"),
)
STOPPING = _event(2, "stopping", "info", "The payload is stopping", _reason)
SELF_TEST_PASSED = _event(3, "self_test_passed", "info", "The known scene gave the known map")
SELF_TEST_FAILED = _event(4, "self_test_failed", "high", "Captures are stored, but none is processed", _reason)
WORKER_FAILED = _event(5, "worker_failed", "high", "A worker threw, and went on to its next task", _worker, _reason)
WORKER_HUNG = _event(6, "worker_hung", "high", "A worker makes no progress", _worker)
COMMAND_REFUSED = _event(7, "command_refused", "medium", "A packet was corrupt, forged or replayed", _reason)
STORE_DAMAGED = _event(8, "store_damaged", "medium", "Something stored failed its check", _reason)
CAPTURE_STARTED = _event(10, "capture_started", "info", "A capture is being received", _capture, *_geometry)
CAPTURE_STORED = _event(
    11,
    "capture_stored",
    "info",
    "A capture is closed and on disk",
    _capture,
    Field("lines_stored", "u16", "Lines that arrived"),
)
CAPTURE_REFUSED = _event(12, "capture_refused", "high", "A capture will not be stored", _reason)
CAPTURE_SET_ASIDE = _event(13, "capture_set_aside", "high", "Processing it keeps ending the payload", _capture)
START_MISSING = _event(14, "start_missing", "low", "A capture began without its start message", _capture)
END_MISSING = _event(15, "end_missing", "low", "A capture was closed without its end message", _capture)
SENSOR_SILENT = _event(16, "sensor_silent", "medium", "Frames stopped before the capture's end", _capture)
LINES_MISSING = _event(17, "lines_missing", "low", "Lines were skipped; they may yet come", _capture, _line, _lines)
FRAME_REPEATED = _event(18, "frame_repeated", "low", "A line came again; the first is kept", _capture, _line)
FRAME_LATE = _event(19, "frame_late", "low", "A line came out of order, and is stored in its place", _capture, _line)
FRAME_SHORT = _event(20, "frame_short", "low", "A frame has too few bytes for its line", _reason)
FRAME_OVERSIZED = _event(
    21, "frame_oversized", "low", "A frame has too many bytes, or states a size past the limits", _reason
)
FRAME_CORRUPT = _event(22, "frame_corrupt", "low", "A frame failed its CRC or made no sense", _reason)
METADATA_REFUSED = _event(
    23, "metadata_refused", "low", "A key of a start message made no sense, and is left out", _capture, _reason
)
RUN_STARTED = _event(30, "run_started", "info", "Processing has begun", _capture, _run)
RUN_FINISHED = _event(
    31, "run_finished", "info", "The products are stored", _capture, _run, Field("duration", "u32", "Time taken", "ms")
)
RUN_FAILED = _event(32, "run_failed", "medium", "Processing stopped; the capture is kept", _capture, _reason)
THETA_REDUCED = _event(
    33,
    "theta_reduced",
    "low",
    "Slices were made smaller to fit the memory budget",
    _capture,
    Field("theta", "u32", "The size used", "pixels"),
)
MODEL_STORED = _event(34, "model_stored", "info", "A model was learned or installed", _model)
MODEL_REFUSED = _event(
    35, "model_refused", "medium", "Live mode has no model that fits; the capture is surveyed", _capture, _reason
)
PRODUCTS_DROPPED = _event(
    36, "products_dropped", "medium", "Products that were not delivered were deleted to keep the quota", _capture, _run
)
FIT_POOR = _event(
    37, "fit_poor", "medium", "The model does not suit the capture, so its map cannot be trusted", _capture, _run,
    Field("score", "u16", "The fit; good is 500 or more", "thousandths"), _reason,
)  # fmt: skip
CAPTURE_BLANK = _event(38, "capture_blank", "medium", "The capture is all dark or all saturated", _capture, _reason)
MAP_SUPERSEDED = _event(
    39, "map_superseded", "info", "The whole capture's light is not that of its first lines; it is mapped again",
    _capture, _run,
)  # fmt: skip
CALIBRATION_REFUSED = _event(
    40, "calibration_refused", "medium", "The calibration cannot be used, so the counts are", _capture, _reason
)
SAFE_MODE = _event(
    50, "safe_mode", "high", "The store cannot be written; no command that changes anything runs", _reason
)
SAFE_MODE_ENDED = _event(51, "safe_mode_ended", "info", "The store works again")
DISK_FAILED = _event(52, "disk_failed", "high", "A read or a write failed", _reason)
SUBSCRIBER_DROPPED = _event(53, "subscriber_dropped", "low", "A subscriber was cut off or turned away", _reason)
KEY_CHANGED = _event(54, "key_changed", "info", "Commands are now signed with the next key")
TIME_SET = _event(
    55, "time_set", "info", "The clock was set, which dates the running times from `since` to `running`",
    Field("since", "u64", "The running time at which this start began", "ms"),
    Field("running", "u64", "The running time now", "ms"),
    Field("now", "u64", "UTC since 1970", "ms"),
)  # fmt: skip
CAPTURE_JUDGED = _event(
    60, "capture_judged", "info", "A capture in one line", _store, _capture,
    Field("taken", "u64", "Its time, by the camera or else by the payload", "ms"),
    Field("fit", "u8", "Of the model, if one was applied", choices=("none", "good", "poor")),
    _priority, _cube,
    Field("line", "text", "Its place, its largest shares, the reason for the verdict, and its name"),
)  # fmt: skip
CAPTURE_DELETED = _event(61, "capture_deleted", "info", "A cube was deleted", _store, _capture, _reason)
RULE_NOT_JUDGED = _event(
    62, "rule_not_judged", "medium", "A rule cannot be judged on this capture, so its cube is kept", _capture, _reason
)
MODEL_LACKS_CLASS = _event(
    63, "model_lacks_class", "medium", "A rule names a class that the selected model lacks", _model, _reason
)
NOVELTY_FOUND = _event(
    66, "novelty_found", "info", "A capture has pixels unlike all that was taught; this is its first find", _capture,
    _run,
    Field("novel_pixels", "u32", "In the whole capture"),
    Field("finds", "u8", "Patches of them that are listed"),
    _line,
    Field("sample", "u16", "Sample, from 0"),
    Field("pixels", "u32", "In that patch"),
    Field("novelty", "u8", "Of its most novel pixel; from 128"),
)  # fmt: skip

# Extracts
_cost = (
    Field("pixels", "u32", "Pixels whose spectra are sent"),
    Field("link_bytes", "u64", "About what it takes, packets included", "bytes"),
    Field("seconds", "u32", "About how long that takes at the present downlink_rate", "s"),
)
EXTRACT_STARTED = _event(
    64, "extract_started", "info", "An extract will go down, after all else", _capture, _run, *_cost
)
EXTRACT_REFUSED = _event(
    65, "extract_refused", "medium", "A rule's extract cannot be made, so the cube is kept", _capture, _reason
)
EXTRACT_ENTRY = _reply(
    "extract_entry", (136, 3), "An extract under way; or, with run 0, only an estimate", _capture, _run,
    *_cost,
    Field("pieces", "u32", "Its pieces, with its description"),
    Field("pieces_sent", "u32", "All before this one have been sent, and none of them waits to go again"),
)  # fmt: skip
EXTRACT_SEGMENT = _declare(
    Apid.EXTRACTS, "extract_segment", (136, 6), "A part of a piece of an extract", _store, _run, _piece,
    Field("segment", "u16", "Which part of the piece"),
    Field("segments", "u16", "Parts in the piece"),
    Field("data", "bytes", "The part"),
)  # fmt: skip

COMMANDS = {message.name: message for message in MESSAGES if message.apid == Apid.COMMANDS}
NEWEST_EVENT = max(message.ident or 0 for message in MESSAGES if message.apid == Apid.EVENTS)
