// The picture and the map, which zoom and pan together. Coordinates are samples and lines.
const viewer = (() => {
  const panes = [byId("picture"), byId("map")];
  const view = { zoom: 1, x: report.samples / 2, y: report.lines / 2 };
  const layers = new Map(Object.entries(data.layers).map(([name, layer]) => [name, load(layer)]));
  const picture = data.picture ? load(data.picture) : layers.get("Map");
  const novel = data.novel && load(data.novel);
  byId("scene").style.setProperty("--scene-shape", report.samples / report.lines);
  for (const pane of panes) pane.parentElement.hidden = !layers.has("Map");
  let shown = "Map";
  let marks = [];
  let onPick = () => {};

  function load({ url, step }) {
    const image = Object.assign(new Image(), { src: url, onload: () => draw() });
    return { image, step };
  }

  const scaleOf = (pane) => view.zoom * Math.min(pane.clientWidth / report.samples, pane.clientHeight / report.lines);

  function toPane(pane, x, y) {
    const scale = scaleOf(pane);
    return [pane.clientWidth / 2 + (x - view.x) * scale, pane.clientHeight / 2 + (y - view.y) * scale];
  }

  function toScene(pane, { offsetX, offsetY }) {
    const scale = scaleOf(pane);
    return [view.x + (offsetX - pane.clientWidth / 2) / scale, view.y + (offsetY - pane.clientHeight / 2) / scale];
  }

  function drawLostStrips(pane, pen) {
    for (const strip of report.lost_strips) {
      const [left, top] = toPane(pane, 0, strip.first_line);
      const [right, bottom] = toPane(pane, report.samples, strip.first_line + strip.lines);
      pen.fillStyle = "#47201f";
      pen.fillRect(left, top, right - left, bottom - top);
      pen.fillStyle = "#ffb3ad";
      if (bottom - top > 11) pen.fillText(`strip ${strip.strip} was lost`, Math.max(left, 0) + 8, (top + bottom) / 2 + 4);
    }
  }

  function drawFinds(pane, pen) {
    (data.finds?.list ?? []).forEach(({ line, sample }, n) => {
      const [x, y] = toPane(pane, sample + 0.5, line + 0.5);
      Object.assign(pen, { strokeStyle: "#000", lineWidth: 3, fillStyle: "#fff", font: "bold 11px sans-serif" });
      pen.strokeRect(x - 5, y - 5, 10, 10);
      pen.strokeText(String(n + 1), x + 8, y + 4);
      pen.fillText(String(n + 1), x + 8, y + 4);
      Object.assign(pen, { strokeStyle: "#fff", lineWidth: 1.2 });
      pen.strokeRect(x - 5, y - 5, 10, 10);
    });
  }

  function drawMarks(pane, pen) {
    const ring = (mark, radius, stroke, width, colour) => {
      pen.beginPath();
      pen.arc(...toPane(pane, mark.sample + 0.5, mark.line + 0.5), radius, 0, 2 * Math.PI);
      Object.assign(pen, { strokeStyle: stroke, lineWidth: width, fillStyle: colour ?? "transparent" });
      pen.fill();
      pen.stroke();
    };
    const all = pane === panes[0] && byId("show-anchors").checked;
    for (const mark of marks.filter((each) => all || each.selected)) {
      const radius = mark.selected ? 8 : 4;
      ring(mark, radius, "#000", mark.selected ? 5 : 3, mark.colour);
      ring(mark, radius, "#fff", mark.selected ? 2.5 : 1.2);
    }
  }

  function draw() {
    if (!layers.has("Map")) return;
    for (const pane of panes) {
      const { image, step } = pane === panes[0] ? picture : layers.get(shown);
      const pen = pane.getContext("2d");
      const scale = scaleOf(pane);
      const corner = toPane(pane, 0, 0);
      pane.width = pane.clientWidth * devicePixelRatio;
      pane.height = pane.clientHeight * devicePixelRatio;
      pen.scale(devicePixelRatio, devicePixelRatio);
      pen.imageSmoothingEnabled = scale < 1 || (pane === panes[0] && step > 1);
      pen.save();
      pen.rect(...corner, report.samples * scale, report.lines * scale);
      pen.clip();
      if (image.complete) pen.drawImage(image, ...corner, image.width * step * scale, image.height * step * scale);
      if (pane === panes[0] && novel?.image.complete && byId("show-novel").checked) {
        pen.imageSmoothingEnabled = scale < 1;
        pen.drawImage(novel.image, ...corner, novel.image.width * novel.step * scale, novel.image.height * novel.step * scale);
      }
      pen.restore();
      if (pane === panes[0] && byId("show-novel").checked) drawFinds(pane, pen);
      if (pane === panes[1] && shown === "Map") drawLostStrips(pane, pen);
      drawMarks(pane, pen);
    }
  }

  function move(zoom, x, y) {
    const clamp = (value, least, most) => Math.min(Math.max(value, least), most);
    view.zoom = clamp(zoom, 1, Math.max(report.lines, report.samples, 16) / 8);
    view.x = view.zoom === 1 ? report.samples / 2 : clamp(x, 0, report.samples);
    view.y = view.zoom === 1 ? report.lines / 2 : clamp(y, 0, report.lines);
    draw();
  }

  const zoomAbout = (factor, x, y) => move(view.zoom * factor, x + (view.x - x) / factor, y + (view.y - y) / factor);

  const probe = new OffscreenCanvas(1, 1).getContext("2d", { willReadFrequently: true });
  function describe(x, y) {
    if (x < 0 || y < 0 || x >= report.samples || y >= report.lines) return "";
    const { image, step } = layers.get("Map");
    probe.drawImage(image, -Math.floor(x / step), -Math.floor(y / step));
    const levels = [...probe.getImageData(0, 0, 1, 1).data.slice(0, 3)];
    const colour = `#${levels.map((level) => level.toString(16).padStart(2, "0")).join("")}`;
    const name = report.classes.find((entry) => entry.colour === colour)?.name ?? "unknown";
    return `line ${Math.floor(y)}, sample ${Math.floor(x)}: ${name}`;
  }

  function pick(pane, event) {
    const gaps = marks.map((mark) => {
      const [x, y] = toPane(pane, mark.sample + 0.5, mark.line + 0.5);
      return Math.hypot(x - event.offsetX, y - event.offsetY);
    });
    if (Math.min(...gaps) < 16) onPick(gaps.indexOf(Math.min(...gaps)));
  }

  for (const pane of panes) {
    let dragged = 0;
    pane.onpointerdown = (event) => {
      dragged = 0;
      pane.setPointerCapture(event.pointerId);
    };
    pane.onpointermove = (event) => {
      byId("readout").textContent = describe(...toScene(pane, event));
      if (!event.buttons) return;
      dragged += Math.hypot(event.movementX, event.movementY);
      move(view.zoom, view.x - event.movementX / scaleOf(pane), view.y - event.movementY / scaleOf(pane));
    };
    pane.onclick = (event) => dragged < 5 && pick(pane, event);
    pane.addEventListener("wheel", (event) => {
      if (view.zoom === 1 && event.deltaY > 0) return; // let the page scroll
      event.preventDefault();
      zoomAbout(event.deltaY < 0 ? 1.25 : 0.8, ...toScene(pane, event));
    }, { passive: false });
  }
  byId("zoom-in").onclick = () => zoomAbout(2, view.x, view.y);
  byId("zoom-out").onclick = () => zoomAbout(0.5, view.x, view.y);
  byId("zoom-fit").onclick = () => move(1);
  byId("show-anchors").onchange = byId("show-novel").onchange = draw;
  byId("novel-switch").hidden = !novel;
  new ResizeObserver(draw).observe(panes[1]);
  if (!data.picture) byId("picture-title").textContent = "No quick-look arrived";

  function showLayer(name) {
    shown = name;
    for (const tab of byId("layers").children) tab.setAttribute("aria-pressed", tab.textContent === name);
    draw();
  }
  byId("layers").append(...[...layers.keys()].map((name) => html("button", { onclick: () => showLayer(name) }, name)));
  showLayer(shown);

  return {
    onPick: (listener) => (onPick = listener),
    mark(anchors) {
      marks = anchors;
      draw();
    },
    showPixel({ line, sample }) {
      move(Math.max(view.zoom, Math.max(report.lines, report.samples) / 60), sample + 0.5, line + 0.5);
      byId("scene").scrollIntoView();
    },
    reveal({ line, sample }) {
      const [x, y] = toPane(panes[0], sample, line);
      if (x < 0 || y < 0 || x > panes[0].clientWidth || y > panes[0].clientHeight) move(view.zoom, sample, line);
    },
  };
})();
