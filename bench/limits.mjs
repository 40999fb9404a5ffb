// A daemon's CPU time and peak memory for each kind of input, at a usual size and at ten times that, and for the
// largest manifest. Memory is read from /proc, so on Linux only.
//   npm run build && node bench/limits.mjs [WORD] [--scale 1]      A word picks the rows that hold it.
import { hash } from "node:crypto";
import { chmodSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { parseArgs } from "node:util";
import { BlockId } from "#built/format/block/block-id.js";
import { Signer } from "#built/format/block/signature.js";
import { Endpoint, openConnections } from "#built/service/http/endpoint.js";
import { startPostgres } from "./rig/postgres.js";
import { freeUrl, keepsweep } from "./rig/processes.js";
import { call, listening, scratchFolder, startKeepstore, TOKEN, writeConfig } from "./rig/site.js";

const TTL_MS = 14 * 86_400_000;
const [COLLECTIONS, HOME] = ["/arvados/v1/collections", "zzzzz-tpzed-000000000000000"];
const { values: flags, positionals } = parseArgs({
  options: { scale: { type: "string", default: "1" }, profile: { type: "string" } },
  allowPositionals: true,
});

const numbered = (count, make) => Array.from({ length: count }, (_, at) => make(at));
const signer = new Signer(TOKEN, TTL_MS);

function locator(at) {
  const id = BlockId.parse(hash("md5", String(at)));
  return `${id}+1000+${signer.hint(id, TOKEN, Date.now() + TTL_MS)}`;
}

async function saveAndGet(ask, manifest_text) {
  const { uuid } = await ask("POST", COLLECTIONS, { manifest_text, select: ["uuid"] });
  const got = await ask("GET", `${COLLECTIONS}/${uuid}`);
  if (got.manifest_text.length !== manifest_text.length) throw new Error("the manifest came back changed");
}

async function create(ask, count, attributes = () => ({})) {
  const uuids = [];
  for (let at = 0; at < count; at++) uuids.push((await ask("POST", COLLECTIONS, attributes(at))).uuid);
  return uuids;
}

const link = (ask, from, to) => ask("PUT", `/keepsweep/v1/collections/${from}/links/${to}`);
const folderOf = (at, files, name) =>
  `./folder-${at} ${locator(at)} ${numbered(files, (one) => `${one}:1:${name}-${one}`).join(" ")}\n`;

/** Each is its usual size, the work at a size, and its daemon unless that is the catalog. */
const ROWS = {
  "files in a manifest": [
    20_000,
    (ask, size) => saveAndGet(ask, numbered(size / 100, (at) => folderOf(at, 100, "file")).join("")),
  ],
  "blocks in a manifest": [
    5000,
    (ask, size) => saveAndGet(ask, `. ${numbered(size, locator).join(" ")} 0:${1000 * size}:file\n`),
  ],
  "collections made and listed": [
    200,
    async (ask, size) => {
      await create(ask, size, (at) => ({ name: `${performance.now()} ${at}` }));
      await ask("POST", COLLECTIONS, { _method: "GET", filters: [["name", "like", "% 1%"]], order: ["name"] });
    },
  ],
  "values in properties and in a filter": [
    1000,
    async (ask, size) => {
      const values = numbered(size, Number);
      const uuids = await create(ask, 20, () => ({ properties: { values } }));
      const filters = [
        ["uuid", "in", uuids],
        ["properties.values", "contains", values],
      ];
      const { items } = await ask("POST", COLLECTIONS, { _method: "GET", filters, select: ["uuid"] });
      if (items.length !== 20) throw new Error("the filter missed some");
    },
  ],
  "versions of a collection": [
    100,
    async (ask, size) => {
      const [uuid] = await create(ask, 1);
      for (let at = 0; at < size; at++)
        await ask("PUT", `${COLLECTIONS}/${uuid}`, { description: String(at), preserve_version: true });
      await ask("GET", `/keepsweep/v1/collections/${uuid}/retention`);
      await ask("DELETE", `${COLLECTIONS}/${uuid}`);
    },
  ],
  "links in a chain": [
    100,
    async (ask, size) => {
      const uuids = await create(ask, size, () => ({ expiration_delay: "1d" }));
      for (let at = 1; at < size; at++) await link(ask, uuids[at - 1], uuids[at]);
      await ask("GET", `/keepsweep/v1/why/${uuids.at(-1)}`);
      await ask("POST", "/keepsweep/v1/retention/preview", { at: "2200-01-01" });
      await ask("POST", "/keepsweep/v1/forecast", {});
    },
  ],
  "links to one collection": [
    100,
    async (ask, size) => {
      const [target, ...sources] = await create(ask, size + 1);
      for (const source of sources) await link(ask, source, target);
      await ask("GET", `/keepsweep/v1/collections/${target}/retention`);
    },
  ],
  "categories in a policy": [
    50,
    async (ask, size) => {
      const policy = `categories:\n${numbered(size, (at) => `  c${at}: {max_age: 30d, max_count: 5}\n`).join("")}`;
      for (let round = 0; round < 5; round++) await ask("PUT", `/keepsweep/v1/workspaces/${HOME}/policy`, { policy });
    },
  ],
  "entries in a trash list": [
    100_000,
    (ask, size) =>
      ask(
        "PUT",
        "/trash",
        numbered(size, (at) => ({ locator: hash("md5", String(at)), block_mtime: 1 })),
      ),
    startKeepstore,
  ],
};

/** Just under both 4,000,000 paths and 128 MiB. */
const largestManifest = () => numbered(3996, (at) => folderOf(at, 1000, "a-name-of-a-usual-size")).join("");

async function startCatalog(bench, cluster = { Keepsweep: { Fsync: false } }) {
  const url = await freeUrl();
  const config = writeConfig(scratchFolder(bench), { Services: { Controller: listening(url) }, ...cluster });
  const program = keepsweep(bench, ["catalog", "--config", config]);
  bench.onRowEnd(() => program.stop());
  await program.answering(() => call(url, "/_health/ping"));
  return { url, program };
}

async function startCatalogOnPostgres(bench) {
  // PostgreSQL runs as another user when we are root.
  chmodSync(bench.scratch, 0o755);
  const { Connection, stop } = await startPostgres(scratchFolder(bench));
  bench.onRowEnd(stop);
  return startCatalog(bench, { PostgreSQL: { Connection }, Keepsweep: { Catalog: "postgresql" } });
}

/** Runs each piece of work on one new daemon. Memory is its peak so far. */
async function measure(start, ...pieces) {
  const [scratch, connections] = [mkdtempSync(join(tmpdir(), "keepsweep-bench-")), openConnections()];
  const endings = [() => rmSync(scratch, { recursive: true })];
  try {
    const { url, program } = await start({ ...flags, scratch, onRowEnd: (ending) => endings.unshift(ending) });
    const endpoint = new Endpoint(url, TOKEN, connections);
    const ask = async (method, path, json) =>
      JSON.parse((await endpoint.text(method, path, { json, timeoutMs: 0 })) || "{}");
    const results = [];
    for (const work of pieces) {
      const before = program.usage();
      await work(ask);
      const { cpu, mib } = program.usage();
      results.push({ cpu: cpu - before.cpu, mib });
    }
    return results;
  } finally {
    await connections.destroy();
    for (const ending of endings) await ending();
  }
}

const picked = (rows) => Object.entries(rows).filter(([name]) => name.includes(positionals[0] ?? ""));
const figures = ({ cpu, mib }) => `${cpu.toFixed(2)} s, ${Math.round(mib)} MiB`;

for (const [name, [usualSize, work, start = startCatalog]] of picked(ROWS)) {
  const size = usualSize * Number(flags.scale);
  // The first round only has the code compiled, which would flatter the ratio.
  const [, usual, tenfold] = await measure(start, ...[1, 1, 10].map((times) => (ask) => work(ask, times * size)));
  const ratio = (tenfold.cpu / usual.cpu).toFixed(1);
  console.log(`| ${name} | ${size.toLocaleString("en")} | ${figures(usual)} | ${figures(tenfold)} | ${ratio} |`);
}
for (const [name, start] of picked({
  "the largest manifest on Level": startCatalog,
  "the largest manifest on PostgreSQL": startCatalogOnPostgres,
})) {
  const text = largestManifest();
  const [result] = await measure(start, (ask) => saveAndGet(ask, text));
  console.log(`${name}, ${(text.length / 2 ** 20).toFixed(0)} MiB: ${figures(result)}`);
}
