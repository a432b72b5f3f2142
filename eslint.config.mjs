import js from "@eslint/js";
import { defineConfig, globalIgnores } from "eslint/config";
import globals from "globals";
import typescript from "typescript-eslint";

export default defineConfig(
  globalIgnores(["**/dist/", "build/", "target/", "**/.venv*/", "viewer/built/"]),
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ["bindings-node/**/*.{ts,mts}", "viewer/src/**/*.{ts,tsx}"],
    extends: [typescript.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
  },
  {
    files: ["viewer/src/**/*.{ts,tsx}"],
    rules: {
      "@typescript-eslint/no-confusing-void-expression": ["error", { ignoreArrowShorthand: true }],
      "@typescript-eslint/restrict-template-expressions": ["error", { allowNumber: true }],
      "no-restricted-syntax": [
        "error",
        {
          selector: "[name=/^(dangerouslySetInner|inner|outer|insertAdjacent)HTML$/]",
          message: "Recorded text must never be parsed as markup.",
        },
      ],
    },
  },
  // These hand functions to a browser.
  {
    files: ["tests/viewer/*.mjs", "benches/viewer.mjs"],
    languageOptions: { globals: globals.browser },
  },
);
