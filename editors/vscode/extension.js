// Starts `sqm lsp` for .sqm files.

const { workspace } = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

/** @type {LanguageClient | undefined} */
let client;

/** @param {import("vscode").ExtensionContext} context */
exports.activate = (context) => {
  const command = workspace.getConfiguration("sqm").get("path", "sqm");
  const fileEvents = workspace.createFileSystemWatcher("**/*.{sqm,csv,tsv,xlsx}");
  context.subscriptions.push(fileEvents);
  const options = { documentSelector: [{ language: "sqm" }], synchronize: { fileEvents } };
  client = new LanguageClient("sqm", "sqm", { command, args: ["lsp"] }, options);
  return client.start();
};

exports.deactivate = () => client?.stop();
