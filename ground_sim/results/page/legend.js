// The legend scrolls when it is long, so the largest classes go on top. Its rows are the classes, then "unknown".
{
  const pixels = [...report.classes.map((entry) => entry.pixels), report.unknown_pixels];
  const ranked = [...pixels].sort((a, b) => b - a);
  [...byId("legend").children].forEach((row, n) => (row.style.order = ranked.indexOf(pixels[n])));
}
