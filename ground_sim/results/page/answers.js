// The analyst's work: the classes, and an answer for each pixel. Only what differs from the report is kept.
const answers = (() => {
  const [PIXEL, CLASS] = ["pixel:", "class:"];
  const steps = []; // of this tab, to undo
  const keyOf = ({ line, sample }) => `${PIXEL}${line},${sample}`;

  // An answer that the report has from elsewhere, such as an edited file, is newer than the one kept here.
  function answerOf(anchor) {
    const mine = kept.get(keyOf(anchor));
    return mine && (!anchor.answer || mine.replaces.includes(anchor.answer)) ? mine.text : anchor.answer;
  }
  const given = () => data.anchors.map(answerOf);

  function answering(anchor, text) {
    const replaces = new Set([...(kept.get(keyOf(anchor))?.replaces ?? []), anchor.answer, answerOf(anchor)]);
    return [keyOf(anchor), { text, replaces: [...replaces] }];
  }

  // Each class's place in the list, by its text. Added classes stay after the report's, in every round.
  function places() {
    const found = new Map(data.known.map(({ text }, n) => [text, n]));
    for (const [key, { place }] of kept.entries(CLASS)) {
      if (place === null) found.delete(key.slice(CLASS.length));
      else found.set(key.slice(CLASS.length), place);
    }
    return found;
  }

  function classes() {
    const listed = [...places()].sort(([a, first], [b, second]) => first - second || (a < b ? -1 : 1));
    return [...new Set([...listed.map(([text]) => text), ...given().filter(Boolean)])];
  }
  const looks = () => classRules.looks(classes());
  const nextPlace = () => Math.max(classRules.mostClasses, ...places().values()) + 1;
  const alike = (text) => [...looks().values()].find((look) => [look.text, look.name].map(classRules.key).includes(classRules.key(text)))?.text;

  // `from` is handed back by `undo`.
  function change(changes, from) {
    steps.push({ from, changes: changes.map(([key, value]) => ({ key, value, before: kept.get(key) })) });
    for (const [key, value] of changes) kept.set(key, value);
  }

  // What another tab has changed since is left as it is.
  function undo() {
    const { changes = [], from } = steps.pop() ?? {};
    for (const { key, value, before } of changes) {
      if (JSON.stringify(kept.get(key)) === JSON.stringify(value)) kept.set(key, before);
    }
    return from;
  }

  // Gives the class's text. Throws what the label reader would object to.
  function add(typed) {
    const text = classRules.read(typed);
    if (alike(text)) return alike(text);
    if (classes().length >= classRules.mostClasses) throw new Error(`A map has at most ${classRules.mostClasses} classes.`);
    change([[CLASS + text, { place: nextPlace() }]]);
    return text;
  }

  // Pixels that only another round's page lists are changed too.
  function replacing(old, text) {
    const here = new Set(data.anchors.map(keyOf));
    const elsewhere = kept.entries(PIXEL).filter(([key, mine]) => !here.has(key) && mine.text === old);
    return [
      [CLASS + old, { place: null }],
      ...data.anchors.filter((anchor) => answerOf(anchor) === old).map((anchor) => answering(anchor, text)),
      ...elsewhere.map(([key, { replaces }]) => [key, { text, replaces: [...replaces, old] }]),
    ];
  }

  // Another class's name merges the two.
  function rename(old, typed) {
    const text = classRules.read(typed);
    const other = alike(text);
    if (other && other !== old) change(replacing(old, other));
    else if (text !== old) change([...replacing(old, text), [CLASS + text, { place: places().get(old) ?? nextPlace() }]]);
  }

  const changed = () => data.anchors.flatMap((anchor, n) => (anchor.answer === answerOf(anchor) ? [] : [n]));

  function csv(anchors = [...data.anchors.keys()]) {
    const texts = given();
    const row = (cells, madeFor) => `${[...cells, ...(data.madeFor ? [madeFor] : [])].join(",")}\n`;
    const madeFor = /[",\n]/.test(data.madeFor) ? classRules.asCell(data.madeFor) : data.madeFor;
    const rows = anchors.map((n) => row([n, data.anchors[n].line, data.anchors[n].sample, texts[n] && classRules.asCell(texts[n])], madeFor));
    return `\ufeff${row(["anchor", "line", "sample", "class"], "made_for")}${rows.join("")}`;
  }

  return {
    add,
    changed,
    classes,
    csv,
    given,
    looks,
    rename,
    undo,
    canUndo: () => steps.length > 0,
    give: (anchors, text, from) => change(anchors.map((n) => answering(data.anchors[n], text)), from),
    remove: (text) => change(replacing(text, "")),
    startAgain: () => change(kept.entries("").map(([key]) => [key, null])),
  };
})();
