// `make lint` installs ESLint in .venv/eslint.
const { execFileSync } = require("node:child_process");
const { readFileSync } = require("node:fs");
const { createRequire } = require("node:module");
const path = require("node:path");

const installed = createRequire(path.join(__dirname, ".venv/eslint/package.json"));
const folder = path.join(__dirname, "ground_sim/results/page");
const read = (file) => readFileSync(file, "utf8");
const listing = "from ground_sim.results.page import _SCRIPTS; print(*_SCRIPTS)";
const listed = execFileSync(path.join(__dirname, ".venv/bin/python"), ["-c", listing], { cwd: __dirname, encoding: "utf8" });
const scripts = listed.trim().split(" ").map((name) => path.join(folder, name));
const countLines = (files) => files.map(read).join("").split("\n").length - 1;

// The page joins its scripts into one, so each is judged within the whole, and given the findings on its own lines.
const joined = {
  preprocess: () => [scripts.map(read).join("")],
  postprocess([findings], file) {
    const before = countLines(scripts.slice(0, scripts.indexOf(file)));
    const isLast = file === scripts.at(-1);
    return findings
      .map((finding) => ({ ...finding, line: finding.line - before, endLine: undefined }))
      .filter(({ line }) => !(line < 1 || (line > countLines([file]) && !isLast)));
  },
};

module.exports = [
  installed("@eslint/js").configs.recommended,
  {
    languageOptions: {
      sourceType: "script",
      parserOptions: { ecmaFeatures: { impliedStrict: true } },
      globals: installed("globals").browser,
    },
    rules: {
      eqeqeq: ["error", "smart"],
      "no-var": "error",
      "prefer-const": "error",
      // Names from data are only ever set as text.
      "no-eval": "error",
      "no-restricted-properties": ["error", ...["innerHTML", "outerHTML", "insertAdjacentHTML"].map((property) => ({ property }))],
      // A slip would find these on the window, and so pass for defined.
      "no-restricted-globals": ["error", "event", "length", "name", "status", "top"],
    },
  },
  { files: scripts.map((file) => path.relative(__dirname, file)), processor: joined },
];
