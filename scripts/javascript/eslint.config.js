// `npm run lint` starts ESLint in the repository's root, so the paths here count from there.
import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: [".venv*/"] },
  js.configs.recommended,
  { rules: { eqeqeq: "error", "no-var": "error", "prefer-const": ["error", { destructuring: "all" }] } },
  { files: ["seds_jax/**"], languageOptions: { globals: { ...globals.browser, Plotly: "readonly" } } },
  { files: ["scripts/**"], languageOptions: { globals: globals.node } },
];
