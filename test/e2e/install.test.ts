import { execFile } from "node:child_process";
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { promisify } from "node:util";
import { beforeAll, expect, it } from "vitest";
import { freePortsForUp, tempFolder } from "../support/config.js";
import { spawnDaemon } from "../support/processes.js";

const folder = tempFolder();
const installed = join(folder, "lib", "node_modules", "keepsweep");
const run = async (program: string, args: string[], options = {}) =>
  (await promisify(execFile)(program, args, { cwd: folder, maxBuffer: 16 * 1024 * 1024, ...options })).stdout.trim();
let packed: string[];

beforeAll(async () => {
  // Packs a copy, because packing builds afresh, and other tests are running this build.
  const source = join(folder, "source");
  mkdirSync(source);
  await run("cp", ["-r", "package.json", "README.md", "LICENSE", "dist", "src", "docs", source], { cwd: "." });
  await run("npm", ["pkg", "delete", "scripts.prepare"], { cwd: source });
  const [{ filename, files }] = JSON.parse(
    await run("npm", ["pack", "--json", "--pack-destination", folder], { cwd: source }),
  );
  packed = files.map(({ path }) => path);
  await run("npm", ["install", "--global", "--prefix", folder, "--prefer-offline", join(folder, filename)]);
}, 400_000);

it("packs only what runs", () => {
  expect(packed.filter((path) => !/^dist\/(?:cmd|src|console)\//.test(path)).sort()).toEqual([
    "LICENSE",
    "README.md",
    "package.json",
  ]);
  expect(packed.filter((path) => /\.(?:map|tsx)$|(?<!\.d)\.ts$/.test(path))).toEqual([]);
});

it("works once installed from the tarball: the cluster, the commands, the console and the typed library", async () => {
  const [keepsweep, port] = [join(folder, "bin", "keepsweep"), await freePortsForUp()];
  const env = { PATH: process.env.PATH, HOME: folder };
  const up = await spawnDaemon(["up", "--port", String(port)], { HOME: folder }, keepsweep);
  try {
    const id = await run(keepsweep, ["put", "source/docs"], { env });
    await run(keepsweep, ["get", id, "copy"], { env });
    await run("diff", ["-r", "source/docs", "copy"]);
    expect(JSON.parse(await run(keepsweep, ["gc", "--json"], { env }))).toMatchObject({
      outcome: "done",
      warnings: [],
    });

    const url = `http://127.0.0.1:${port}/`;
    const [, script] = /<script[^>]* src="([^"]+)"/.exec(await (await fetch(url)).text());
    expect((await fetch(new URL(script, url))).headers.get("content-type")).toMatch(/javascript/);
    expect((await fetch(`http://127.0.0.1:${port + 7}/${"0".repeat(32)}`, { method: "TOUCH" })).status).toBe(401);

    const project = join(folder, "project");
    mkdirSync(join(project, "node_modules"), { recursive: true });
    symlinkSync(installed, join(project, "node_modules", "keepsweep"));
    symlinkSync(resolve("node_modules/@types"), join(folder, "lib", "node_modules", "@types"));
    symlinkSync(resolve("node_modules/@types"), join(project, "node_modules", "@types"));
    const [, example] = /^```(?:js|ts)\n(import \{ Keepsweep.*?)^```/ms.exec(readFileSync("docs/client.md", "utf8"));
    expect(example.trim().split("\n").length).toBeLessThanOrEqual(10);
    writeFileSync(
      join(project, "main.mts"),
      `${example}// @ts-expect-error: the types are real\nif (!keep) keep.put(5);\n`,
    );
    const flags = "--strict --module nodenext --target es2022 --types node main.mts".split(" ");
    await run(resolve("node_modules/.bin/tsc"), flags, { cwd: project });
    const variables = { KEEPSWEEP_URL: url, KEEPSWEEP_TOKEN: await run(keepsweep, ["token", "create"], { env }) };
    expect(await run(process.execPath, ["main.mjs"], { cwd: project, env: variables })).toBe("Hello, Keep!");
  } finally {
    await up.stop();
  }
});
