// npm's `prepare` step: builds dist/, also where npm has not installed the tools for that.
import { execSync } from "node:child_process";
import {
  cpSync,
  existsSync,
  lstatSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  unlinkSync,
  writeFileSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

const { name, dependencies } = JSON.parse(readFileSync("package.json", "utf8"));
const env = { ...process.env, npm_config_global: "false", npm_config_location: "project", npm_config_dry_run: "false" };
// Standard output is left to npm: `npm pack --json` prints its result there.
const npm = (command, cwd = ".") => execSync(`npm ${command} --prefix .`, { cwd, env, stdio: ["ignore", 2, 2] });

/**
 * To prepare a git clone, npm runs `npm install` in it. Under `npm install -g` that is global too: it moves the
 * half-made installation aside and links the clone, which is about to be deleted, in its place. This puts it back.
 */
function undoLinkToClone() {
  if (process.env.npm_config_global !== "true" || !process.env._PACOTE_NO_PREPARE_) return undefined;
  const modules = join(process.env.npm_config_global_prefix, process.platform === "win32" ? "" : "lib", "node_modules");
  const home = join(modules, name);
  if (!lstatSync(home, { throwIfNoEntry: false })?.isSymbolicLink() || realpathSync(home) !== realpathSync("."))
    return undefined;
  const aside = readdirSync(modules).find((entry) => entry.startsWith(`.${name}-`));
  unlinkSync(home);
  if (aside) renameSync(join(modules, aside), home);
  else mkdirSync(home);
  return home;
}

/** Files that npm unpacked while the link stood went astray, so the same dependencies are laid over them again. */
function completeDependencies(home) {
  const scratch = mkdtempSync(join(tmpdir(), `${name}-`));
  try {
    writeFileSync(join(scratch, "package.json"), JSON.stringify({ dependencies }));
    npm("install --ignore-scripts --no-bin-links --no-audit --no-fund", scratch);
    cpSync(join(scratch, "node_modules"), join(home, "node_modules"), { recursive: true });
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}

// `npx keepsweep` in a clone runs this too, every time.
if (process.env.npm_command === "exec" && existsSync("dist")) process.exit();

const home = undoLinkToClone();
if (!existsSync("node_modules/typescript")) npm("ci --include=dev --ignore-scripts --no-audit --no-fund");
if (["pack", "publish"].includes(process.env.npm_command)) rmSync("dist", { recursive: true, force: true });
npm("run build");
if (home) completeDependencies(home);
