// What the browser keeps for this capture. Each value has a key of its own and is read afresh, so tabs cannot
// overwrite each other's work, even in a browser that does not tell them of changes.
const kept = (() => {
  const prefix = `anchorline:${data.identity}:`;
  const refused = new Map(); // what storage would not take: it lasts as long as the tab
  let works = true;

  function attempt(action) {
    try {
      return action();
    } catch {
      works = false;
      return null;
    }
  }

  function parsed(text) {
    try {
      return JSON.parse(text);
    } catch {
      return null;
    }
  }

  const get = (key) => (refused.has(key) ? refused.get(key) : parsed(attempt(() => localStorage.getItem(prefix + key))));

  // Null removes it.
  function set(key, value) {
    const isStored = attempt(() => {
      if (value === null) localStorage.removeItem(prefix + key);
      else localStorage.setItem(prefix + key, JSON.stringify(value));
      return true;
    });
    if (isStored) refused.delete(key);
    else refused.set(key, value);
  }

  function entries(start) {
    const stored = (attempt(() => Object.keys(localStorage)) ?? []).filter((key) => key.startsWith(prefix));
    const keys = new Set([...stored.map((key) => key.slice(prefix.length)), ...refused.keys()]);
    return [...keys].filter((key) => key.startsWith(start)).map((key) => [key, get(key)]).filter(([, value]) => value);
  }

  function onChange(listener) {
    window.addEventListener("storage", ({ key }) => (key === null || key.startsWith(prefix)) && listener());
    window.addEventListener("focus", listener);
  }

  return { get, set, entries, onChange, works: () => works };
})();
