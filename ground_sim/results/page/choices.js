// The list of classes: giving one, and adding, renaming and removing them.
function classChoices({ onGive, onChange, say }) {
  const list = byId("choices");
  let isEditing = false;
  let drawn = "";

  // Tells whether it was taken.
  function attempt(action) {
    byId("complaint").textContent = "";
    try {
      action();
    } catch (error) {
      byId("complaint").textContent = error.message;
      return false;
    }
    onChange();
    return true;
  }

  const choice = ({ text, name, colour }, n) =>
    html("button", { onclick: once((event) => onGive(text, event.shiftKey)) },
      swatch(colour), named(name), n < 9 ? html("kbd", {}, String(n + 1)) : "");

  function editor({ text, name, colour }) {
    const box = html("input", { value: text, "aria-label": `Rename ${name}`, autocomplete: "off" });
    const rename = (event) => {
      event.preventDefault();
      attempt(() => answers.rename(text, box.value));
    };
    const remove = () => {
      attempt(() => answers.remove(text));
      say(`Removed ${name}, and its answers. Undo brings them back.`);
    };
    return html("form", { onsubmit: rename }, swatch(colour), box, html("button", {}, "Rename"),
      html("button", { type: "button", "aria-label": `Remove ${name}`, onclick: once(remove) }, "Remove"));
  }

  // Drawn only when it differs, or a button would lose the focus and a box what is being typed.
  function show() {
    const looks = answers.looks();
    const listed = answers.classes().map((text) => looks.get(text));
    const wanted = JSON.stringify([isEditing, listed]);
    if (wanted === drawn) return;
    drawn = wanted;
    const focused = [...list.children].findIndex((child) => child.contains(document.activeElement));
    list.replaceChildren(...listed.map(isEditing ? editor : choice));
    const successor = list.children[Math.min(focused, listed.length - 1)];
    (successor?.querySelector("input") ?? successor)?.focus();
  }

  function edit(wanted) {
    isEditing = wanted;
    byId("edit-classes").textContent = isEditing ? "Done" : "Edit";
    byId("start-again").hidden = !isEditing;
    byId("complaint").textContent = "";
    show();
  }

  byId("edit-classes").onclick = () => edit(!isEditing);
  byId("start-again").onclick = once(() => {
    attempt(answers.startAgain);
    edit(false);
    say("The answers are the report's again. Undo brings yours back.");
  });
  byId("new-class").onsubmit = (event) => {
    event.preventDefault();
    let text;
    if (!attempt(() => (text = answers.add(byId("class-name").value)))) return;
    byId("class-name").value = "";
    byId("class-name").blur();
    list.children[answers.classes().indexOf(text)].scrollIntoView({ block: "nearest" });
  };
  byId("labelling").addEventListener("keydown", ({ key, target }) => {
    if (key !== "Escape" || !target.matches("input")) return;
    target.value = target.defaultValue;
    byId("complaint").textContent = "";
    target.blur();
  });
  return { show };
}
