// Choosing anchors, one or a cluster at a time, and giving them classes by mouse or keyboard.
if (data.anchors.length) {
  // After a class map, what needs the analyst comes first, in groups of its own.
  const [NEXT, DOUBTED] = [-2, -1];
  const isLaterRound = report.source === "labels";
  for (const anchor of isLaterRound ? data.anchors : []) anchor.group = anchor.suggested ? DOUBTED : anchor.answer ? anchor.group : NEXT;
  const groups = [...new Set(data.anchors.map((anchor) => anchor.group))].sort((a, b) => (a || 999) - (b || 999));
  const members = (group) => data.anchors.flatMap((anchor, n) => (anchor.group === group ? [n] : []));
  const order = groups.flatMap(members);
  const everyValue = data.anchors.flatMap((anchor) => anchor.spectrum ?? []);
  const labelsFile = data.labelsFile || "labels.csv";
  let current = order[0];
  let wholeGroup = false;

  const groupOf = (n) => data.anchors[n].group;
  const chosen = () => (wholeGroup ? members(groupOf(current)) : [current]);
  const groupLook = (group) =>
    group === NEXT ? { name: "to label next", colour: "#fff" }
    : group === DOUBTED ? { name: "doubted", colour: "#f0b84a" }
    : !group ? { name: "unknown", colour: "#000" }
      : data.groupsAreClusters ? { name: `cluster ${group}`, colour: data.palette.colours[group - 1] }
        : classByNumber.get(group);

  function select(anchor, withGroup = false) {
    [current, wholeGroup] = [anchor, withGroup];
    viewer.reveal(data.anchors[anchor]);
    refresh();
    const row = dots[anchor].closest(".group");
    const list = byId("groups");
    const above = row.getBoundingClientRect().top - list.getBoundingClientRect().top;
    if (above < 0 || above + row.offsetHeight > list.clientHeight) list.scrollTop += above - 4;
  }

  const around = (list, item, by) => list.at((list.indexOf(item) + by) % list.length);
  const stepAnchor = (by) => select(around(order, current, by));
  const stepGroup = (by, withGroup = true) => select(members(around(groups, groupOf(current), by))[0], withGroup);

  function give(text, toGroup = false) {
    answers.give(toGroup ? members(groupOf(current)) : chosen(), text);
    if (toGroup || wholeGroup) stepGroup(1, wholeGroup);
    else stepAnchor(1);
  }

  function save(name, anchors) {
    const url = URL.createObjectURL(new Blob([answers.csv(anchors)], { type: "text/csv" }));
    html("a", { href: url, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(url), 60000);
    document.dispatchEvent(new CustomEvent("labels-saved", { detail: { name } }));
  }

  function showChipAndDoubt(looks) {
    const { chip, suggested } = data.anchors[current];
    byId("chip").hidden = !chip || wholeGroup;
    if (chip) {
      const marker = html("span", { style: `top:${7 * chip.at[0]}px;left:${7 * chip.at[1]}px` });
      byId("chip").replaceChildren(marker);
      byId("chip").style.cssText = `height:${7 * chip.size[0]}px;width:${7 * chip.size[1]}px;background-image:url(${chip.url})`;
    }
    const doubt = suggested && !wholeGroup && `The labels most like this one say ${looks.get(suggested)?.name ?? suggested}. It is used as you gave it.`;
    byId("doubt").textContent = doubt || "";
  }

  function showSpectra(colourOf) {
    const { line, sample, spectrum } = data.anchors[current];
    const peers = members(groupOf(current)).filter((n) => data.anchors[n].spectrum);
    const lines = peers.slice(0, 60).map((n) => ({ values: data.anchors[n].spectrum, colour: colourOf(n) ?? "#97a1b2", width: 1, opacity: wholeGroup ? 0.8 : 0.4 }));
    if (spectrum && !wholeGroup) lines.push({ values: spectrum, colour: "#fff", width: 2 });
    const group = groupLook(groupOf(current)).name;
    byId("anchor-title").replaceChildren(...(wholeGroup
      ? [`All of ${group}`, html("small", {}, `${chosen().length} anchors`)]
      : [`Anchor ${current}`, html("small", {}, `line ${line}, sample ${sample} · ${group}`)]));
    byId("spectrum").replaceChildren(lines.length
      ? chart({ x: data.axis, lines, xName: data.axisName, width: byId("spectrum").clientWidth, height: 265, range: everyValue })
      : html("p", { class: "hint" }, "No spectrum arrived for this anchor."));
  }

  function refresh() {
    const looks = answers.looks();
    const given = answers.given();
    const selected = new Set(chosen());
    const colourOf = (n) => looks.get(given[n])?.colour;
    dots.forEach((dot, n) => {
      dot.style.background = colourOf(n) ?? "none";
      dot.title = `anchor ${n}: ${looks.get(given[n])?.name ?? "no answer"}`;
      dot.setAttribute("aria-pressed", selected.has(n));
    });
    byId("choices").replaceChildren(...answers.classes().map((text, n) =>
      html("button", { onclick: (event) => give(text, event.shiftKey) },
        swatch(looks.get(text).colour), named(looks.get(text).name), n < 9 ? html("kbd", {}, String(n + 1)) : "")));
    const count = given.filter(Boolean).length;
    const warning = answers.isKept() ? "" : "; this browser will not keep them, so save";
    byId("progress").textContent = `${count} of ${given.length} labelled${warning}`;
    byId("undo").disabled = !answers.canUndo();
    byId("save").disabled = !count;
    byId("save-new").textContent = `Save only the ${answers.changed().length} new, as more-labels.csv`;
    byId("save-new").disabled = !answers.changed().some((n) => given[n]);
    showChipAndDoubt(looks);
    showSpectra(colourOf);
    viewer.mark(data.anchors.map((anchor, n) => ({ ...anchor, colour: colourOf(n), selected: selected.has(n) })));
  }

  const dots = data.anchors.map(({ suggested }, n) => html("button", { class: suggested ? "anchor doubted" : "anchor", tabindex: -1, onclick: () => select(n) }));
  byId("groups").append(...groups.map((group) =>
    html("div", { class: "group" },
      html("button", { title: "Select all of these anchors", onclick: () => select(members(group)[0], true) },
        swatch(groupLook(group).colour), named(groupLook(group).name)),
      html("div", {}, members(group).map((n) => dots[n])))));

  byId("new-class").onsubmit = (event) => {
    event.preventDefault();
    try {
      answers.add(byId("class-name").value);
      byId("class-name").value = byId("complaint").textContent = "";
      byId("class-name").blur();
    } catch (error) {
      byId("complaint").textContent = error.message;
    }
    refresh();
  };

  const actions = {
    arrowleft: () => stepAnchor(-1),
    arrowright: () => stepAnchor(1),
    arrowup: () => stepGroup(-1),
    arrowdown: () => stepGroup(1),
    delete: () => give(""),
    n: () => byId("class-name").focus(),
    u: () => (answers.undo(), refresh()),
    s: () => byId("save").click(),
  };
  document.addEventListener("keydown", (event) => {
    if (event.target === byId("class-name") || event.ctrlKey || event.metaKey || event.altKey) return;
    const digit = /^(?:Digit|Numpad)(\d)$/.exec(event.code)?.[1]; // by position, since Shift changes the character
    const text = digit && ["", ...answers.classes()][digit];
    const action = text === undefined ? actions[event.key.toLowerCase()] : () => give(text, event.shiftKey);
    if (!action) return;
    event.preventDefault();
    action();
  });
  byId("clear").onclick = actions.delete;
  byId("undo").onclick = actions.u;
  byId("save").textContent = `Save ${labelsFile}`;
  byId("save").onclick = () => save(labelsFile);
  byId("save-new").onclick = () => save("more-labels.csv", answers.changed());
  byId("save-new").hidden = !isLaterRound || !report.capture_number;
  viewer.onPick(select);
  byId("labelling").hidden = false;
  refresh();
}
