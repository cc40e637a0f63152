// A line chart. Each of `lines` is { values, colour, width, opacity }; a null value leaves a gap.
function chart({ x, lines, xName, width, height, range }) {
  const margin = { left: 48, right: 14, top: 8, bottom: 32 };
  const extent = (values) => {
    const known = values.filter((value) => value !== null);
    const [low, high] = [known.reduce((a, b) => Math.min(a, b), Infinity), known.reduce((a, b) => Math.max(a, b), -Infinity)];
    return high > low ? [low, high] : known.length ? [low, low + (Math.abs(low) || 1)] : [0, 1];
  };
  const ticks = ([low, high], most) => {
    const power = 10 ** Math.floor(Math.log10((high - low) / most));
    const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (power * factor) <= most + 1e-9);
    const first = Math.ceil(low / step);
    return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => Number(((first + n) * step).toPrecision(6)));
  };
  const across = extent(x);
  const up = extent(range ?? lines.flatMap((line) => line.values));
  const left = (value) => margin.left + ((value - across[0]) / (across[1] - across[0])) * (width - margin.left - margin.right);
  const top = (value) => height - margin.bottom - ((value - up[0]) / (up[1] - up[0])) * (height - margin.top - margin.bottom);
  const path = (values) =>
    values.map((v, n) => (v === null ? "" : `${n && values[n - 1] !== null ? "L" : "M"}${left(x[n]).toFixed(1)} ${top(v).toFixed(1)}`)).join("");

  return svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img" },
    ticks(up, height / 40).flatMap((value) => [
      svg("line", { class: "grid", x1: margin.left, x2: width - margin.right, y1: top(value), y2: top(value) }),
      svg("text", { x: margin.left - 6, y: top(value) + 4, "text-anchor": "end" }, String(value)),
    ]),
    ticks(across, width / 70).map((value) => svg("text", { x: left(value), y: height - 17, "text-anchor": "middle" }, String(value))),
    svg("text", { x: width - margin.right, y: height - 3, "text-anchor": "end" }, xName),
    lines.map(({ values, colour, width: thickness = 1.8, opacity = 1 }) =>
      svg("path", { d: path(values), stroke: colour, "stroke-width": thickness, opacity })));
}
