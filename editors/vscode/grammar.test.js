// Runs the grammar through VS Code's own tokenizer.

const assert = require("node:assert/strict");
const { readFileSync } = require("node:fs");
const { test } = require("node:test");
const oniguruma = require("vscode-oniguruma");
const { INITIAL, Registry } = require("vscode-textmate");

const registry = new Registry({
  onigLib: oniguruma.loadWASM(readFileSync(require.resolve("vscode-oniguruma/release/onig.wasm"))).then(() => oniguruma),
  loadGrammar: async () => JSON.parse(readFileSync(`${__dirname}/syntaxes/sqm.tmLanguage.json`, "utf8")),
});

/**
 * @param {string} spec
 * @param {Record<string, string>} expected The innermost scope of some of its tokens.
 */
async function assertScopes(spec, expected) {
  const grammar = await registry.loadGrammar("source.sqm");
  assert.ok(grammar);
  const found = new Map();
  let state = INITIAL;
  for (const line of spec.split("\n")) {
    const { tokens, ruleStack } = grammar.tokenizeLine(line, state);
    tokens.forEach((token) => found.set(line.slice(token.startIndex, token.endIndex).trim(), token.scopes.at(-1)));
    state = ruleStack;
  }
  for (const [text, scope] of Object.entries(expected)) {
    assert.equal(found.get(text), `${scope}.sqm`, text);
  }
}

test("a block has a kind, a label, keys and formulas", () =>
  assertScopes('@process fishing\nf  estimate(1e-3, by = year) * exp(x50) or sex == "#f"  # note', {
    "@process": "keyword.control.block",
    fishing: "entity.name.type",
    f: "entity.name.tag.key",
    estimate: "storage.type.parameter",
    "1e-3": "constant.numeric",
    by: "variable.parameter",
    exp: "entity.name.function",
    x50: "variable.other",
    or: "keyword.operator.word",
    '"#f"': "string.quoted.double",
    "# note": "comment.line.number-sign",
  }));

test("a line that goes on has no key, but the one after a plus group does", () =>
  assertScopes("@define\na  f(1,\n     inner) *  # more\n   outer\nage  2:11+\nnext  1", {
    inner: "variable.other",
    outer: "variable.other",
    next: "entity.name.tag.key",
  }));

test("files and tables are not formulas", () =>
  assertScopes("@data a  catch-2.csv\n@data b\ntable\nyear,catch\nend_table\nfill  0", {
    "catch-2.csv": "string.unquoted",
    "year,catch": "markup.raw.table",
    fill: "entity.name.tag.key",
  }));

test("a bracket left open ends with its block", () =>
  assertScopes("@define\na  f(1\n@derived\nb  2", { "@derived": "keyword.control.block", b: "entity.name.tag.key" }));
