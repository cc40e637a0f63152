// How a typed class will be read and coloured. The limits, patterns and colours are Python's: see class_rules.py.
const classRules = (() => {
  const { mostClasses, longestName, largestCode, missing, formulaStarts, patterns, folds } = data.classRules;
  const is = (pattern, text) => new RegExp(`^(?:${patterns[pattern]})$`).test(text);
  const folded = (text) => [...text].map((letter) => folds[letter] ?? letter.toLowerCase()).join("");
  const isDigits = (text) => /^\d+$/.test(text);
  const isCode = (text) => isDigits(text) && (Number(text) < 1 || Number(text) > mostClasses);

  // The same for two spellings of one class.
  function key(text) {
    const plain = folded(text.normalize("NFKC"));
    return plain.replace(/[.。 ]+$/, "") || plain;
  }

  // Gives the class's text. Throws what the label reader would object to.
  function read(typed) {
    const text = typed.replace(/\s+/g, " ").replace(/[\p{Cc}\u200b\u200e\u200f]/gu, "").trim().normalize("NFC");
    if (!text || missing.includes(text)) throw new Error("That would be read as no answer.");
    if (is("error", text)) throw new Error("That would be read as a spreadsheet's error.");
    let figures = text.normalize("NFKC").replaceAll("−", "-").replace(/^'/, "").replace(/^="(.*)"$/, "$1");
    if (is("grouped", figures)) figures = figures.replace(/\D/g, "");
    if (is("number", figures)) {
      const number = Number(figures.replace(",", "."));
      if (!Number.isInteger(number) || number < 0 || number > largestCode) throw new Error("A class is a name, or a whole number from 0.");
      return String(number);
    }
    if ([...text].length > longestName) throw new Error(`A name has at most ${longestName} characters.`);
    return text;
  }

  function asCell(text) {
    const isFormula = formulaStarts.includes(text.replace(/^'+/, "")[0]);
    return `"${isFormula ? "'" : ""}${text.replaceAll('"', '""')}"`;
  }

  function crc32(text) {
    let crc = ~0;
    for (const byte of new TextEncoder().encode(text)) {
      crc ^= byte;
      for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
    }
    return ~crc >>> 0;
  }

  // Each class's name and colour, by its text. A new class looks here as it will in the next map.
  function looks(texts) {
    const { colours, natural, forNames } = data.palette;
    const found = new Map(data.known.filter(({ text }) => texts.includes(text)).map((entry) => [entry.text, entry]));
    const keepsNumbers = !texts.some(isCode); // beside a code such as 0, every number becomes a name
    const isNumber = (text) => keepsNumbers && isDigits(text);
    const isNatural = (text) => Object.hasOwn(natural, folded(text));
    const rank = (text) => `${isNumber(text) ? 0 : isNatural(text) ? 1 : 2}${folded(text)}`;
    const taken = new Set([...found.values()].map((entry) => entry.colour));
    for (const text of texts.filter((each) => !found.has(each)).sort((a, b) => (rank(a) < rank(b) ? -1 : 1))) {
      const wish = isNatural(text) ? natural[folded(text)] : crc32(folded(text)) % forNames;
      const order = [...colours.slice(wish, forNames), ...colours.slice(0, wish), ...colours.slice(forNames)];
      const colour = isNumber(text) ? colours[text - 1] : order.find((each) => !taken.has(each));
      found.set(text, { text, name: text, colour });
      taken.add(colour);
    }
    return found;
  }

  return { key, read, asCell, looks, mostClasses };
})();
