import { execFileSync } from "node:child_process";
import { createCipheriv, hash } from "node:crypto";
import { appendFileSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { parseArgs } from "node:util";
import { type Bench, cached, scratchFolder, withEndings } from "../rig/bench.js";
import { TOKEN } from "../rig/http.js";
import { type Figures, highest, interleave, median, printGoal, printTable, ratio, sum } from "../rig/measure.js";
import { keepsweep, Program } from "../rig/processes.js";
import { startCluster } from "../rig/site.js";

const MIB = 2 ** 20;
const EDITED_FILES = 50;

interface Tool {
  /** Where its data is kept. */
  readonly store: string;
  snapshot(source: string): Program;
  restore(source: string, copy: string): Program;
}

const noise = (size: number, seed: string) =>
  createCipheriv("aes-256-ctr", hash("sha256", seed, "buffer"), Buffer.alloc(16)).update(Buffer.alloc(size));

const filesIn = (folder: string) =>
  readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map(({ parentPath, name }) => join(parentPath, name));

/** One keepstore and one replica, since restic keeps one copy. Both sync what they write. */
async function startKeepsweep(bench: Bench): Promise<Tool> {
  const { catalog } = await startCluster(bench, 1, { Collections: { DefaultReplication: 1 } });
  const env = { KEEPSWEEP_URL: catalog.url, KEEPSWEEP_TOKEN: TOKEN, XDG_CACHE_HOME: bench.scratch };
  const run = (...args: string[]) => keepsweep(bench, args, { env });
  return {
    store: join(dirname(catalog.config), "volume-0"),
    snapshot: (source) => run("snapshot", source, "--series", "bench", "--json"),
    restore: (_, copy) => run("get", "bench@latest", copy),
  };
}

async function startRestic(bench: Bench, program: string): Promise<Tool> {
  const store = scratchFolder(bench);
  const env = {
    PATH: process.env.PATH,
    RESTIC_PASSWORD: "bench",
    RESTIC_REPOSITORY: store,
    XDG_CACHE_HOME: bench.scratch,
  };
  const run = (...args: string[]) => new Program(program, [...args, "--quiet"], { env });
  await run("init").finish();
  return {
    store,
    snapshot: (source) => run("backup", "--compression", "off", source),
    restore: (source, copy) => run("restore", `latest:${source}`, "--target", copy),
  };
}

/** Neither tool may pay for flushing what was written before it began. */
function settled(start: () => Program) {
  execFileSync("sync");
  return start().finish();
}

function withTool(
  bench: Bench,
  start: (bench: Bench) => Promise<Tool>,
  work: (tool: Tool, scratch: string) => Promise<Figures>,
) {
  return withEndings(bench, async (part) => {
    const scratch = scratchFolder(part);
    part.onRowEnd(() => rmSync(scratch, { recursive: true }));
    return work(await start({ ...part, scratch }), scratch);
  });
}

async function liveThrough(bench: Bench, tool: Tool, scratch: string): Promise<Figures> {
  const [source, copy] = [join(scratch, "source"), join(scratch, "copy")];
  execFileSync("cp", ["-a", `${join(bench.tree, "node_modules")}/.`, source]);
  const draw = (path: string) => hash("sha256", `${bench.seed}${path.slice(source.length)}`);
  const edited = filesIn(source)
    .map((path) => [draw(path), path] as const)
    .sort()
    .slice(0, EDITED_FILES);
  const large = join(source, "large.bin");
  writeFileSync(large, noise(bench.scaled(150 * MIB), String(bench.seed)));
  const storedMib = () => sum(filesIn(tool.store).map((path) => statSync(path).size)) / MIB;
  async function growth(edit: () => void): Promise<number> {
    const before = storedMib();
    edit();
    await tool.snapshot(source).finish();
    return storedMib() - before;
  }

  const first = await settled(() => tool.snapshot(source));
  const again = await settled(() => tool.snapshot(source));
  const appended = await growth(() => {
    for (const [, path] of edited) appendFileSync(path, "12345");
  });
  const inserted = await growth(() => {
    const bytes = readFileSync(large);
    const at = Math.floor(bytes.length / 3);
    writeFileSync(large, Buffer.concat([bytes.subarray(0, at), Buffer.from("123456789"), bytes.subarray(at)]));
  });
  const restored = await settled(() => tool.restore(source, copy));
  execFileSync("diff", ["--recursive", "--brief", "--no-dereference", source, copy]);
  return {
    "first s": first.seconds,
    "unchanged s": again.seconds,
    "restore s": restored.seconds,
    "50 appends MiB": appended,
    "insertion MiB": inserted,
    "first CPU s": first["CPU seconds"],
    "unchanged CPU s": again["CPU seconds"],
    "restore CPU s": restored["CPU seconds"],
    "peak MiB": first["peak MiB"],
  };
}

/** A copy of `node_modules` and a large file are stored, stored again, edited and restored, beside restic. */
export async function snapshot(bench: Bench) {
  const { restic } = parseArgs({ args: bench.args, options: { restic: { type: "string" } } }).values;
  const contender = (start: (bench: Bench) => Promise<Tool>) => () =>
    withTool(bench, start, (tool, scratch) => liveThrough(bench, tool, scratch));
  const results = await interleave(bench.rounds(3), {
    Keepsweep: contender(startKeepsweep),
    restic: restic === undefined ? undefined : contender((part) => startRestic(part, restic)),
  });
  printTable(restic ? `snapshots, beside ${String(execFileSync(restic, ["version"])).trim()}` : "snapshots", results);
  for (const figure of ["first s", "unchanged s", "restore s"]) {
    printGoal(`${figure}, over restic's`, ratio(results.Keepsweep?.[figure], results.restic?.[figure]), { most: 1 });
  }
  printGoal("MiB more after 50 appends", median(results.Keepsweep?.["50 appends MiB"]), { most: 1.5 });
  printGoal("MiB more after an insertion", median(results.Keepsweep?.["insertion MiB"]), { most: 9 });
}

/** The client's peak memory with a million small files, which all differ. */
export async function snapshotMemory(bench: Bench) {
  const { values } = parseArgs({ args: bench.args, options: { "per-folder": { type: "string" } } });
  const [count, perFolder] = [bench.scaled(1_000_000), Number(values["per-folder"] ?? 100)];
  const source = await cached(bench, `files-${count}-by-${perFolder}`, (root) => {
    for (let at = 0; at < count; at++) {
      const folder = join(root, `folder-${Math.floor(at / perFolder)}`);
      if (at % perFolder === 0) mkdirSync(folder);
      writeFileSync(join(folder, `measurement-${at}.txt`), String(at).padEnd(100));
    }
  });
  const results: Record<string, Figures> = {};
  await withTool(bench, startKeepsweep, async (tool) => {
    for (const [run, readFiles] of Object.entries({ first: count, unchanged: 0 })) {
      const program = tool.snapshot(source);
      results[run] = await program.finish();
      const { files, read_files } = JSON.parse(program.stdout);
      if (files !== count || read_files !== readFiles)
        throw new Error(`${run}: stored ${files}, and read ${read_files}`);
    }
    return {};
  });
  printTable(`a snapshot of ${count} files`, results);
  printGoal("peak MiB", highest(Object.values(results).map((figures) => Number(figures["peak MiB"]))), { most: 512 });
}
