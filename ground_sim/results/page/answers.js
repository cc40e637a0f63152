// The analyst's work: the classes, and an answer for each anchor. It is kept in the browser over a reload.
const answers = (() => {
  const key = `anchorline:${data.identity}`;
  const history = [];
  let state = { classes: data.known.map((entry) => entry.text), given: data.anchors.map((anchor) => anchor.answer) };
  let kept = true;
  try {
    state = JSON.parse(localStorage.getItem(key)) ?? state;
  } catch {
    kept = false;
  }

  function become(next) {
    state = next;
    try {
      localStorage.setItem(key, JSON.stringify(state));
    } catch {
      kept = false;
    }
  }

  function change(changes) {
    history.push(state);
    become({ ...state, ...changes });
  }

  function crc32(text) {
    let crc = ~0;
    for (const byte of new TextEncoder().encode(text)) {
      crc ^= byte;
      for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
    }
    return ~crc >>> 0;
  }

  // As results/colours.py chooses them, so that a class looks here as it will in the next map.
  function looks() {
    const { colours, natural, forNames } = data.palette;
    const found = new Map(data.known.map((entry) => [entry.text, entry]));
    const isNumber = (text) => /^\d+$/.test(text);
    const isNatural = (text) => Object.hasOwn(natural, text.toLowerCase());
    const rank = (text) => `${isNumber(text) ? 0 : isNatural(text) ? 1 : 2}${text.toLowerCase()}`;
    for (const text of state.classes.filter((each) => !found.has(each)).sort((a, b) => (rank(a) < rank(b) ? -1 : 1))) {
      const wish = isNatural(text) ? natural[text.toLowerCase()] : crc32(text.toLowerCase()) % forNames;
      const order = [...colours.slice(wish, forNames), ...colours.slice(0, wish), ...colours.slice(forNames)];
      const taken = new Set([...found.values()].map((entry) => entry.colour));
      found.set(text, { text, name: text, colour: isNumber(text) ? colours[text - 1] : order.find((c) => !taken.has(c)) });
    }
    return found;
  }

  // Gives the class's text. Throws what the label reader would object to.
  function add(typed) {
    let text = typed.normalize("NFC").replace(/\s+/g, " ").trim();
    if (/^[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?$/i.test(text)) {
      const number = Number(text.replace(",", "."));
      if (!Number.isInteger(number) || number < 1 || number > 254) throw new Error("A class number is from 1 to 254.");
      text = String(number);
    }
    if (/^(|NA|N\/A|n\/a|#N\/A|NaN|nan|NULL|null|#[A-Z/0]+[!?])$/.test(text)) throw new Error("That would be read as no answer.");
    const same = [...looks().values()].find((entry) => [entry.text, entry.name].some((t) => t.toLowerCase() === text.toLowerCase()));
    if (!same && state.classes.length >= 254) throw new Error("A map has at most 254 classes.");
    if (!same) change({ classes: [...state.classes, text] });
    return same?.text ?? text;
  }

  const changed = () => data.anchors.flatMap((anchor, n) => (anchor.answer === state.given[n] ? [] : [n]));

  function csv(anchors = [...data.anchors.keys()]) {
    const cell = (text) => `"${(/^'*[=+\-@]/.test(text) ? `'${text}` : text).replaceAll('"', '""')}"`;
    const rows = anchors.map((n) => `${n},${data.anchors[n].line},${data.anchors[n].sample},${state.given[n] && cell(state.given[n])}${data.madeFor && `,${data.madeFor}`}\n`);
    return `\ufeffanchor,line,sample,class${data.madeFor && ",made_for"}\n${rows.join("")}`;
  }

  return {
    add,
    changed,
    csv,
    looks,
    classes: () => state.classes,
    given: () => state.given,
    isKept: () => kept,
    canUndo: () => history.length > 0,
    undo: () => history.length && become(history.pop()),
    give: (anchors, text) => change({ given: state.given.map((old, n) => (anchors.includes(n) ? text : old)) }),
  };
})();
