import { hash } from "node:crypto";
import { parseArgs } from "node:util";
import { Endpoint, openConnections } from "../../src/service/http/endpoint.js";
import { type Bench, scratchFolder, withEndings } from "../rig/bench.js";
import { TOKEN } from "../rig/http.js";
import { type Figures, numbered, printTable } from "../rig/measure.js";
import { startPostgres } from "../rig/postgres.js";
import { COLLECTIONS, type Daemon, signedLocator, startCatalog, startKeepstore, uuidOf } from "../rig/site.js";

const HOME = uuidOf("tpzed", 0);

/** Each field is there in the replies that it is read from. */
type Reply = { uuid: string; manifest_text: string; items: unknown[] };
type Ask = (method: string, path: string, json?: unknown) => Promise<Reply>;
type Start = (bench: Bench) => Promise<Daemon>;

const locator = (at: number) => signedLocator(hash("md5", String(at)), 1000);

async function saveAndGet(ask: Ask, manifest_text: string) {
  const { uuid } = await ask("POST", COLLECTIONS, { manifest_text, select: ["uuid"] });
  const got = await ask("GET", `${COLLECTIONS}/${uuid}`);
  if (got.manifest_text.length !== manifest_text.length) throw new Error("the manifest came back changed");
}

async function create(ask: Ask, count: number, attributes = (_at: number) => ({})) {
  const uuids: string[] = [];
  for (let at = 0; at < count; at++) uuids.push((await ask("POST", COLLECTIONS, attributes(at))).uuid);
  return uuids;
}

const link = (ask: Ask, from?: string, to?: string) => ask("PUT", `/keepsweep/v1/collections/${from}/links/${to}`);
const folderOf = (at: number, files: number, name: string) =>
  `./folder-${at} ${locator(at)} ${numbered(files, (one) => `${one}:1:${name}-${one}`).join(" ")}\n`;

/** Each is its usual size, the work at a size, and its daemon unless that is the catalog. */
const WORKS: Record<string, [number, (ask: Ask, size: number) => Promise<unknown>, Start?]> = {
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

const onLevel: Start = (bench) => startCatalog(bench, { Keepsweep: { Fsync: false } });
const onPostgres: Start = async (bench) => {
  const { settings } = await startPostgres(bench, scratchFolder(bench));
  return startCatalog(bench, { ...settings, Keepsweep: { Catalog: "postgresql" } });
};

/** A new daemon, and a way to measure work on it. Memory is its peak so far. */
async function measuring(bench: Bench, start: Start) {
  const [{ url, program }, connections] = [await start(bench), openConnections()];
  bench.onRowEnd(() => connections.destroy());
  const endpoint = new Endpoint(url, TOKEN, connections);
  const ask: Ask = async (method, path, json) =>
    JSON.parse((await endpoint.text(method, path, { json, timeoutMs: 0 })) || "{}");
  return async (work: (ask: Ask) => Promise<unknown>) => {
    const figures = await program.during(() => work(ask));
    return { "CPU s": figures["CPU seconds"], MiB: figures["peak MiB"] };
  };
}

/**
 * A daemon's CPU time and peak memory for each kind of input, at a usual size and at ten times that, and for the
 * largest manifest. Its own argument: a word, which picks the kinds that hold it.
 */
export async function limits(bench: Bench) {
  const options = { scale: { type: "string" }, profile: { type: "string" } } as const;
  const { values, positionals } = parseArgs({ args: bench.args, options, allowPositionals: true });
  const { scale = bench.scale, profile = bench.profile } = values;
  const picked = <T>(all: Record<string, T>) =>
    Object.entries(all).filter(([name]) => name.includes(positionals[0] ?? ""));
  const results: Record<string, Figures> = {};
  for (const [name, [usualSize, work, start = onLevel]] of picked(WORKS)) {
    const size = Math.ceil(usualSize * Number(scale));
    results[name] = await withEndings({ ...bench, profile }, async (part) => {
      const measure = await measuring(part, start);
      const at = (times: number) => measure((ask) => work(ask, times * size));
      // The first round only has the code compiled, which would flatter the ratio.
      const [, usual, tenfold] = [await at(1), await at(1), await at(10)];
      const ratio = tenfold["CPU s"] / usual["CPU s"];
      return { size, ...usual, "tenfold CPU s": tenfold["CPU s"], "tenfold MiB": tenfold.MiB, ratio };
    });
  }
  for (const [name, start] of picked({
    "the largest manifest on Level": onLevel,
    "the largest manifest on PostgreSQL": onPostgres,
  })) {
    const text = largestManifest();
    results[name] = await withEndings({ ...bench, profile }, async (part) => {
      const measure = await measuring(part, start);
      return { size: text.length, ...(await measure((ask) => saveAndGet(ask, text))) };
    });
  }
  printTable("work", results);
}
