import js from "@eslint/js";

const globals = { __dirname: "readonly" };
export default [js.configs.recommended, { files: ["*.js"], languageOptions: { sourceType: "commonjs", globals } }];
