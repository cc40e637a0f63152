// What to run next, and the capture's extracts and runs. The commands come ready quoted.
(() => {
  function command(text) {
    const code = html("code", {}, text.split(/(\s+)/).map((word) => (word.trim() ? html("span", {}, word) : word)));
    async function copy({ target }) {
      getSelection().selectAllChildren(code);
      try {
        await navigator.clipboard.writeText(text);
        target.textContent = "Copied";
      } catch {
        target.textContent = "Press Ctrl-C";
      }
    }
    return html("div", { class: "command" }, code, html("button", { onclick: copy }, "Copy"));
  }

  const step = ({ text, commands }) => [html("p", {}, text), ...(commands.length ? [command(commands.join("\n"))] : [])];
  const link = (href, text) => html("a", { href: missionFolder + href }, text);
  const { saved, savedNew, unasked } = data.next;

  if (saved) document.addEventListener("labels-saved", ({ detail }) => {
    const name = detail?.name ?? data.labelsFile;
    const shown = name === data.labelsFile ? saved : savedNew;
    if (!shown) return;
    byId("next").replaceChildren(html("h2", {}, "Next"), ...step(shown),
      html("p", {}, `If the browser gave the file another name than ${name}, use that.`));
    byId("next").scrollIntoView({ block: "nearest" });
  });

  if (!data.anchors.length && unasked) {
    byId("capture").append(html("div", { id: "unasked" }, html("h2", {}, "Nothing to label yet"), step(unasked)));
  }
  if (!data.capture) return;

  const { run, runs, extracts, select, pixelsFrom, findsFrom } = data.capture;
  const isTheCapturesPage = runs[0].run === run && missionFolder === "../";
  if (!isTheCapturesPage) {
    byId("notes").prepend(html("li", { id: "superseded" }, `This is only run ${run}. `,
      link(runs[0].href, "The capture's page"), " has its current map and verdict, and its pixels to label."));
  }
  if (findsFrom) byId("finds").querySelector("h2").append(html("small", {}, `(from run ${findsFrom})`));
  if (select) byId("capture").append(html("div", { id: "select" }, html("h2", {}, "Its model"), step(select)));
  if (extracts.length) {
    byId("capture").append(html("div", { id: "extracts" }, html("h2", {}, "Extracts"), html("ul", {}, extracts.map(
      ({ title, state, done, files }) => html("li", {}, html("b", {}, title),
        html("p", {}, html("progress", { value: done }), state),
        html("p", { class: "files" }, files.map(({ name, what, href }) => link(href, `${name} (${what})`))))))));
  }
  byId("capture").append(html("div", { id: "runs" }, html("h2", {}, "Runs"), html("ul", {}, runs.map((each, n) =>
    html("li", {}, each.run === run ? html("b", {}, `Run ${run}`) : link(each.href, `Run ${each.run}`),
      html("small", {}, n === 0 ? "the current map" : each.run === pixelsFrom ? "its pixels are shown above" : ""),
      html("p", {}, each.what))))));
})();
