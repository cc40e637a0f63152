// The parts of the page that only show: figures, legend, accuracy and telemetry.
const term = ([name, value]) => html("div", {}, html("dt", {}, name), html("dd", {}, value));
const spaced = (name) => name.replaceAll("_", " ");

function describeCapture({ name, time, place, exposure, sun_zenith: zenith, wavelengths, saturation }) {
  const degrees = (value, positive, negative) => `${Math.abs(value).toFixed(2)}° ${value < 0 ? negative : positive}`;
  return [
    name ?? report.added?.name,
    time === undefined ? data.telemetry?.taken : `${new Date(1000 * time).toISOString().slice(0, 19).replace("T", " ")} UTC`,
    place && `${degrees(place[0], "N", "S")} ${degrees(place[1], "E", "W")}`,
    exposure && `${Number(exposure.toPrecision(4))} ms`,
    zenith !== undefined && `sun ${zenith.toFixed(0)}° from the zenith`,
    wavelengths && `${wavelengths[0].toFixed(0)} to ${wavelengths.at(-1).toFixed(0)} nm`,
    saturation && `saturates at ${whole(saturation)}`,
  ];
}

function showHeader() {
  const from = { clusters: "clusters, found without labels", labels: "classes from labelled anchors", model: "classes from a stored model" };
  byId("subtitle").textContent = [
    data.cube,
    report.capture_number && !data.cube && `Capture ${report.capture_number}`,
    ...describeCapture(typeof report.capture === "object" ? report.capture : {}),
    `${whole(report.lines)} lines × ${whole(report.samples)} samples${report.bands ? ` × ${report.bands} bands` : ""}`,
    from[report.source],
    // The model of a survey is never the one to extend or select.
    report.source !== "clusters" && report.model && `model ${report.model}`,
    report.source !== "clusters" && report.model_checksum && `model's checksum ${report.model_checksum}`,
    report.features && `${report.features} features`,
  ].filter(Boolean).join(" · ");
  const title = data.cube ?? report.added?.name ?? (report.capture_number && `Capture ${report.capture_number}`);
  if (title) document.title = `${title} · Anchorline`;
  // The rules may have changed since the map was made.
  const verdict = data.capture?.verdict ?? report.verdict;
  const hasChanged = ["priority", "cube"].some((key) => report.verdict && verdict[key] !== report.verdict[key]);
  if (verdict?.reason) byId("verdict").textContent = `Reason for the verdict: ${verdict.reason}`;
  if (data.isInAMission) Object.assign(byId("index"), { href: `${missionFolder}index.html`, hidden: false });
  const doubts = Object.entries(report.fit_doubts ?? {}).map(([name, doubt]) => `${spaced(name)} ${doubt.toFixed(2)}`).join(", ");
  byId("figures").append(...[
    ["Model's fit", report.fit && html("span", { id: "fit", class: report.fit, title: doubts }, `${report.fit}, ${report.fit_score.toFixed(2)}`)],
    ["Verdict", (hasChanged || verdict?.reason.startsWith("rule")) &&
      html("span", { title: verdict.reason }, `${verdict.priority} priority, cube: ${spaced(verdict.cube)}`)],
    ["Novel", report.novel_pixels !== undefined && html("span", { id: "novel", title: `${whole(report.novel_pixels)} pixels` },
      percent(report.novel_pixels / report.lines / report.samples))],
    ["Overall accuracy", report.accuracy && percent(report.accuracy.overall)],
    ["Labels used", report.labels_used && whole(report.labels_used)],
    ["Labels doubted", report.doubted_labels.length && whole(report.doubted_labels.length)],
    ["Mean confidence", report.mean_confidence && percent(report.mean_confidence)],
    ["Raw cube", report.raw_bytes && size(report.raw_bytes)],
    ["Map as sent", report.map_bytes && size(report.map_bytes)],
    ["This run's packets", report.downlink_bytes && size(report.downlink_bytes)],
    ["Strips lost", report.link && whole(report.lost_strips.length)],
  ].filter(([, value]) => value).map(term));
  byId("notes").append(...report.notes.map((note) => html("li", {}, note)));
  byId("credit").textContent = [report.credit, `Anchorline ${report.software}`].filter(Boolean).join(" · ");
}

function showLegend() {
  const unknown = report.unknown_pixels ? [{ name: "unknown", colour: "#000", pixels: report.unknown_pixels }] : [];
  const entries = [...report.classes, ...unknown];
  const most = Math.max(...entries.map((entry) => entry.pixels));
  if (report.source === "clusters") byId("legend-title").textContent = "Clusters";
  byId("legend").append(...entries.map(({ name, colour, pixels }) =>
    html("li", { title: `${whole(pixels)} pixels` }, swatch(colour), named(name),
      html("span", { class: "bar", style: `width:${(100 * pixels) / most}%;background:${colour}` }),
      html("span", {}, percent(pixels / report.lines / report.samples)))));
}

function showAccuracy({ overall, average, kappa, per_class: perClass, confusion }) {
  const mapped = [...new Set([...Object.keys(confusion), ...Object.values(confusion).flatMap(Object.keys)])].sort((a, b) => a - b);
  const look = (number) => classByNumber.get(Number(number)) ?? { name: "unknown", colour: "#000" };
  const row = ([number, counts]) => {
    const total = Object.values(counts).reduce((a, b) => a + b);
    const cell = (other) => {
      const tint = `rgba(${other === number ? "70,168,96" : "217,83,79"},${counts[other] ? 0.15 + (0.6 * counts[other]) / total : 0})`;
      return html("td", { style: `background:${tint}` }, counts[other] ? whole(counts[other]) : "");
    };
    return html("tr", {}, html("th", {}, swatch(look(number).colour), named(look(number).name)), mapped.map(cell), html("td", {}, percent(perClass[number])));
  };
  const heading = (number) => html("th", { title: look(number).name }, swatch(look(number).colour));
  byId("confusion").append(
    html("thead", {}, html("tr", {}, html("th"), mapped.map(heading), html("th", {}, "right"))),
    html("tbody", {}, Object.entries(confusion).map(row)));
  byId("accuracy").querySelector("h2").after(html("dl", {}, [["Overall", percent(overall)], ["Average", percent(average)], ["Kappa", kappa.toFixed(4)]].map(term)));
  byId("accuracy").hidden = false;
}

function showTelemetry({ times, series, events, eventCount }) {
  byId("telemetry").hidden = false;
  byId("housekeeping").hidden = times.length < 2;
  const plots = [
    ["Processor, % of a core", series.cpu],
    ["Memory, MiB", series.memory.map((kibibytes) => kibibytes / 1024)],
    ["Lines stored", series.lines_stored],
    ["Products waiting", series.products_waiting],
  ];
  const shape = { x: times, xName: "seconds", width: byId("housekeeping").clientWidth / 2 - 7, height: 128 };
  if (times.length > 1) byId("housekeeping").append(...plots.map(([title, values]) =>
    html("div", {}, html("h2", {}, title), chart({ ...shape, lines: [{ values, colour: "#6cb6ff" }], range: [0, ...values] }))));
  byId("event-count").textContent = eventCount > events.length ? `the last ${events.length} of ${whole(eventCount)}` : "";
  byId("events").append(...events.map(([time, severity, name, values]) =>
    html("tr", {}, html("td", {}, time), html("td", { class: severity, title: severity }, name), html("td", {}, values))));
  byId("link").append(...Object.entries(report.link).map(([name, count]) =>
    html("tr", {}, html("th", {}, spaced(name)), html("td", {}, whole(count)))));
}

showHeader();
showLegend();
if (report.accuracy) showAccuracy(report.accuracy);
if (data.telemetry) showTelemetry(data.telemetry);
if (report.screening) {
  byId("faults").append(...Object.entries(report.screening).map(([name, count]) => term([spaced(name), whole(count)])));
  byId("screening").hidden = false;
}
