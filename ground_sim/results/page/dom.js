// The page's data, and the only way in which anything is put on the page: strings become text nodes.
const data = JSON.parse(document.getElementById("data").textContent);
const report = data.report;
const byId = (id) => document.getElementById(id);

function fill(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else node.setAttribute(name, value);
  }
  node.append(...children.flat());
  return node;
}

const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

// A click handler that takes a double click as one: by the second, something else is selected.
const once = (action) => (event) => {
  if (event.detail < 2) action(event);
};

const swatch = (colour) => html("span", { class: "swatch", style: `background:${colour}` });
const named = (text) => html("span", { class: "name", title: text }, text);
const whole = (number) => number.toLocaleString("en");
const percent = (share) => `${(100 * share).toFixed(1)}%`;
const size = (bytes) =>
  bytes < 1e3 ? `${bytes} B` : bytes < 1e6 ? `${(bytes / 1e3).toFixed(1)} kB` : `${(bytes / 1e6).toFixed(1)} MB`;
const classByNumber = new Map([...report.classes, ...(report.truth_only_classes ?? [])].map((entry) => [entry.class, entry]));
