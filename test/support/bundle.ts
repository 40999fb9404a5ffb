import { existsSync, mkdtempSync, readFileSync, renameSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { build, type Plugin } from "esbuild";
import { ignoring } from "../../src/base/error.js";

export const MAIN = fileURLToPath(new URL("../../dist/cmd/main.js", import.meta.url));
/** Native, or loaded so seldom that bundling them costs more than it saves. */
const LEFT_OUT = ["classic-level", "pg-native", "@aws-sdk/client-s3", "nodemailer", "selfsigned"];

/** So that worker threads and the console are still found in `dist/`. */
const keepPlaces: Plugin = {
  name: "keep-places",
  setup({ onLoad }) {
    onLoad({ filter: /\/dist\/(?:cmd|src)\// }, ({ path }) => ({
      contents: readFileSync(path, "utf8").replaceAll("import.meta.url", JSON.stringify(pathToFileURL(path))),
    }));
  },
};

async function bundleIn(runFolder: string): Promise<string> {
  const main = join(runFolder, "bundle", "main.mjs");
  if (existsSync(main)) return main;
  const outdir = mkdtempSync(join(runFolder, "draft-"));
  await build({
    ...{ entryPoints: [MAIN], outdir, outExtension: { ".js": ".mjs" }, external: LEFT_OUT, plugins: [keepPlaces] },
    ...{ bundle: true, splitting: true, format: "esm", platform: "node", logLevel: "error" },
    banner: { js: 'const require = process.getBuiltinModule("module").createRequire(import.meta.url);' },
  });
  try {
    renameSync(outdir, join(runFolder, "bundle"));
  } catch (error) {
    // Another worker was quicker.
    ignoring("ENOTEMPTY")(error);
  }
  return main;
}

let bundled: Promise<string> | undefined;

/** The built command in a few files instead of a thousand, which halves a daemon's start. Outside Vitest, `MAIN`. */
export function quickMain(): Promise<string> {
  const runFolder = process.env.KEEPSWEEP_TEST_RUN_FOLDER;
  bundled ??= runFolder ? bundleIn(runFolder) : Promise.resolve(MAIN);
  return bundled;
}
