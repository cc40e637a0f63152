// Choosing anchors, one or a cluster at a time, and giving them classes by mouse or keyboard.
if (data.anchors.length) {
  // After a class map, what needs the analyst comes first, in groups of its own.
  const [NEXT, DOUBTED, SKIPPED] = [-3, -2, Infinity];
  const isLaterRound = report.source === "labels";
  for (const anchor of isLaterRound ? data.anchors : []) {
    anchor.group = anchor.isNew ? NEXT : anchor.suggested ? DOUBTED : anchor.answer ? anchor.group : SKIPPED;
  }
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
    group === NEXT ? { name: "to label next", colour: "var(--accent)" }
    : group === DOUBTED ? { name: "doubted", colour: "var(--warning)" }
    : group === SKIPPED ? { name: "skipped before", colour: "#97a1b2" }
    : !group ? { name: "unknown", colour: data.palette.unknown }
      : data.groupsAreClusters ? { name: `cluster ${group}`, colour: data.palette.colours[group - 1] }
        : classByNumber.get(group);

  const say = (text) => (byId("said").textContent = text);
  const isDoubted = (n, given) => Boolean(data.anchors[n].suggested) && given[n] === data.anchors[n].answer;

  function select(anchor, withGroup = false) {
    say("");
    [current, wholeGroup] = [anchor, withGroup];
    viewer.reveal(data.anchors[anchor]);
    refresh();
    const row = dots[anchor].closest(".group");
    const list = byId("groups");
    const above = row.getBoundingClientRect().top - list.getBoundingClientRect().top;
    if (above < 0 || above + row.offsetHeight > list.clientHeight) list.scrollTop += above - 4;
  }

  // These stop at the ends, where going round would put the next answer over the first. They tell whether they moved.
  function stepAnchor(by) {
    const next = order[order.indexOf(current) + by];
    if (next !== undefined) select(next);
    return next !== undefined;
  }

  function stepGroup(by, withGroup = true) {
    const next = groups[groups.indexOf(groupOf(current)) + by];
    select(members(next ?? groupOf(current))[0], withGroup);
    return next !== undefined;
  }

  function give(text, toGroup = false) {
    answers.give(toGroup ? members(groupOf(current)) : chosen(), text, [current, wholeGroup]);
    const byGroup = toGroup || wholeGroup;
    if (byGroup ? stepGroup(1, wholeGroup) : stepAnchor(1)) return;
    refresh();
    const left = answers.given().filter((answer) => !answer).length;
    const last = !byGroup ? "anchor" : isLaterRound ? "group" : "cluster";
    say(`That was the last ${last}. ${left ? `Without an answer: ${left}.` : "All have an answer: save them."}`);
  }

  function undo() {
    select(...(answers.undo() ?? [current, wholeGroup]));
  }

  function save(name, anchors) {
    const url = URL.createObjectURL(new Blob([answers.csv(anchors)], { type: "text/csv" }));
    html("a", { href: url, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(url), 60000);
    document.dispatchEvent(new CustomEvent("labels-saved", { detail: { name } }));
  }

  function showChipAndDoubt(looks, given) {
    const { chip, suggested } = data.anchors[current];
    byId("chip").hidden = !chip || wholeGroup;
    if (chip) {
      const marker = html("span", { style: `top:${7 * chip.at[0]}px;left:${7 * chip.at[1]}px` });
      byId("chip").replaceChildren(marker);
      byId("chip").style.cssText = `height:${7 * chip.size[0]}px;width:${7 * chip.size[1]}px;background-image:url(${chip.url})`;
    }
    const doubt = isDoubted(current, given) && !wholeGroup && `The labels most like this one say ${looks.get(suggested)?.name ?? suggested}. It is used as you gave it.`;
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
      ? chart({ x: data.axis, lines, xName: data.axisName, width: byId("spectrum").clientWidth, height: 255, range: everyValue })
      : html("p", { class: "hint" }, "No spectrum arrived for this anchor."));
  }

  function refresh() {
    const looks = answers.looks();
    const given = answers.given();
    const selected = new Set(chosen());
    const colourOf = (n) => looks.get(given[n])?.colour;
    dots.forEach((dot, n) => {
      dot.style.background = colourOf(n) ?? "none";
      dot.title = `anchor ${n}: ${looks.get(given[n])?.name ?? "no answer"}${data.anchors[n].isNew ? ", newly asked" : ""}`;
      dot.classList.toggle("doubted", isDoubted(n, given));
      dot.setAttribute("aria-pressed", selected.has(n));
    });
    choices.show();
    const count = given.filter(Boolean).length;
    const warning = kept.works() ? "" : "; this browser will not keep them, so save";
    byId("progress").textContent = `${count} of ${given.length} labelled${warning}`;
    byId("undo").disabled = !answers.canUndo();
    byId("save").disabled = !count;
    byId("save-new").textContent = `Save only the ${answers.changed().length} new`;
    byId("save-new").disabled = !answers.changed().some((n) => given[n]);
    showChipAndDoubt(looks, given);
    showSpectra(colourOf);
    viewer.mark(data.anchors.map((anchor, n) => ({ ...anchor, colour: colourOf(n), selected: selected.has(n) })));
  }

  const dots = data.anchors.map(({ isNew }, n) => html("button", { class: isNew ? "anchor new" : "anchor", tabindex: -1, onclick: () => select(n) }));
  byId("groups").append(...groups.map((group) =>
    html("div", { class: "group" },
      html("button", { title: "Select all of these anchors", onclick: () => select(members(group)[0], true) },
        swatch(groupLook(group).colour), named(groupLook(group).name)),
      html("div", {}, members(group).map((n) => dots[n])))));

  const choices = classChoices({ onGive: give, onChange: refresh, say });

  const actions = {
    arrowleft: () => stepAnchor(-1),
    arrowright: () => stepAnchor(1),
    arrowup: () => stepGroup(-1),
    arrowdown: () => stepGroup(1),
    delete: () => give(""),
    n: () => byId("class-name").focus(),
    u: undo,
    s: () => byId("save").click(),
  };
  document.addEventListener("keydown", (event) => {
    if (event.target.matches("input:not([type=checkbox]), textarea") || event.ctrlKey || event.metaKey || event.altKey) return;
    const digit = /^(?:Digit|Numpad)(\d)$/.exec(event.code)?.[1]; // by position, since Shift changes the character
    const text = digit && ["", ...answers.classes()][digit];
    const action = text === undefined ? actions[event.key.toLowerCase()] : () => give(text, event.shiftKey);
    if (!action) return;
    event.preventDefault();
    if (!event.repeat || event.key.startsWith("Arrow")) action(); // a held key must not label a run of anchors
  });
  // Enter repeats too, on the button that has the focus.
  byId("labelling").addEventListener("keydown", (event) => event.repeat && event.key === "Enter" && event.preventDefault());
  byId("clear").onclick = once(actions.delete);
  byId("undo").onclick = actions.u;
  byId("save").textContent = `Save ${labelsFile}`;
  byId("save").onclick = () => save(labelsFile);
  byId("save-new").onclick = () => save(data.moreLabelsFile, answers.changed());
  byId("save-new").hidden = !isLaterRound || !report.capture_number;
  viewer.onPick(select);
  kept.onChange(refresh);
  byId("labelling").hidden = false;
  refresh();
}
