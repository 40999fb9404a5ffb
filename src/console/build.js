import { readFileSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

/** Bundles the console into dist/, from where the catalog serves it. */

const root = new URL("../../", import.meta.url);
const notice = (name) => `/*! ${name}\n\n${readFileSync(new URL(`node_modules/${name}/LICENSE`, root), "utf8")}*/`;

await build({
  absWorkingDir: fileURLToPath(root),
  entryPoints: ["index.html", "icon.svg", "main.tsx", "main.css"].map((name) => `src/console/${name}`),
  outdir: "dist/src/console",
  loader: { ".html": "copy", ".svg": "copy" },
  banner: { js: `${notice("preact")}\n${notice("uplot")}`, css: notice("uplot") },
  bundle: true,
  minify: true,
  format: "esm",
  target: "es2022",
  logLevel: "warning",
});
