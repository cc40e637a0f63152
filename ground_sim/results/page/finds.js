// The most novel patches, each with the ground around it, its spectrum, and the nearest that was taught.
if (data.finds) {
  const { list, chipSize: [height, width], axis, axisName } = data.finds;
  byId("finds").style.setProperty("--novel", data.palette.novel);
  const card = ({ line, sample, pixels, novelty, nearest, spectra: [own, taught], chip, at }, n) => {
    const look = classByNumber.get(nearest) ?? { name: `class ${nearest}`, colour: "#97a1b2" };
    const marker = html("span", { style: `top:${(100 * at[0]) / height}%;left:${(100 * at[1]) / width}%;height:${100 / height}%;width:${100 / width}%` });
    const lines = [{ values: taught, colour: "#97a1b2" }, { values: own, colour: data.palette.novel, width: 2.2 }];
    return html("article", { class: "find" },
      html("h3", {}, `Find ${n + 1}`, html("small", {}, `${whole(pixels)} pixel${pixels > 1 ? "s" : ""} · novelty ${novelty}`)),
      html("button", { class: "find-chip", title: "Show it on the picture", onclick: () => viewer.showPixel({ line, sample }) },
        html("img", { src: chip, alt: `The ground around find ${n + 1}` }), marker),
      chart({ x: axis, lines, xName: axisName, width: 260, height: 130 }),
      html("p", {}, `line ${line}, sample ${sample} · `, swatch("#97a1b2"), " nearest taught: ", named(look.name)));
  };
  byId("find-list").append(...list.map(card));
  byId("finds").hidden = false;
}
