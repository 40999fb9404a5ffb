// A daemon's CPU time and peak memory for each kind of input, at a usual size and at ten times that, and for the
// largest manifest. Run `npm run build`, then `node bench/limits.mjs [WORD]`; a word picks the rows that hold it.
import { spawn } from "node:child_process";
import { hash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { Endpoint, openConnections } from "../dist/src/client/endpoint.js";
import { BlockId } from "../dist/src/format/block-id.js";
import { Signer } from "../dist/src/format/signature.js";

const MAIN = fileURLToPath(new URL("../dist/cmd/main.js", import.meta.url));
const REPORT_USAGE = `data:text/javascript,process.on("message", () => process.send(process.resourceUsage()));`;
const [TOKEN, KEY, TTL_MS] = [randomBytes(16).toString("hex"), randomBytes(16).toString("hex"), 14 * 86_400_000];
const [COLLECTIONS, HOME] = ["/arvados/v1/collections", "bench-tpzed-000000000000000"];

const numbered = (count, make) => Array.from({ length: count }, (_, at) => make(at));
const signer = new Signer(KEY, TTL_MS, []);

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

/** Each is its usual size, and the work at a size. */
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
      await create(ask, size, (at) => ({ name: `${size} ${at}` }));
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
    "keepstore",
  ],
};

/** Just under both 4,000,000 paths and 128 MiB. */
const largestManifest = () => numbered(3996, (at) => folderOf(at, 1000, "a-name-of-a-usual-size")).join("");

async function freeUrl() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const url = `http://127.0.0.1:${server.address().port}/`;
  await once(server.close(), "close");
  return url;
}

/** Runs each piece of work on one new daemon. Memory is how far its peak has risen since it began to listen. */
async function measure(service, ...pieces) {
  const [folder, url] = [mkdtempSync(join(tmpdir(), "keepsweep-bench-")), await freeUrl()];
  const volume = { Driver: "Directory", DriverParameters: { Root: "volume" } };
  const cluster = {
    SystemRootToken: TOKEN,
    Collections: { BlobSigningKey: KEY },
    Services: { [service === "catalog" ? "Controller" : "Keepstore"]: { InternalURLs: { [url]: {} } } },
    Volumes: { "bench-nyw5e-000000000000000": volume },
    Keepsweep: { Fsync: false },
  };
  mkdirSync(join(folder, "volume"));
  writeFileSync(join(folder, "config.yml"), JSON.stringify({ Clusters: { bench: cluster } }));
  const argv = ["--import", REPORT_USAGE, MAIN, service, "--config", join(folder, "config.yml")];
  const child = spawn(process.execPath, argv, { stdio: ["ignore", "ignore", "pipe", "ipc"] });
  const [exited, connections] = [once(child, "exit"), openConnections()];
  const endpoint = new Endpoint(url, TOKEN, connections);
  const ask = async (method, path, json) =>
    JSON.parse((await endpoint.text(method, path, { json, timeoutMs: 0 })) || "{}");
  async function usage() {
    child.send("");
    const [{ userCPUTime, systemCPUTime, maxRSS }] = await once(child, "message");
    return { seconds: (userCPUTime + systemCPUTime) / 1e6, mebibytes: maxRSS / 1024 };
  }
  try {
    await new Promise((resolve, reject) => {
      child.stderr.on("data", (chunk) => String(chunk).includes('"listening"') && resolve());
      exited.then(() => reject(new Error(`the ${service} did not start`)));
    });
    const [idle, results] = [await usage(), []];
    for (const work of pieces) {
      const before = await usage();
      await work(ask);
      const { seconds, mebibytes } = await usage();
      results.push({ seconds: seconds - before.seconds, mebibytes: mebibytes - idle.mebibytes });
    }
    return results;
  } finally {
    child.kill("SIGKILL");
    await Promise.all([exited, connections.destroy()]);
    rmSync(folder, { recursive: true });
  }
}

const picked = (name) => name.includes(process.argv[2] ?? "");
const figures = ({ seconds, mebibytes }) => `${seconds.toFixed(2)} s, ${Math.round(mebibytes)} MiB`;

for (const [name, [size, work, service = "catalog"]] of Object.entries(ROWS).filter(([one]) => picked(one))) {
  const [usual, tenfold] = await measure(
    service,
    (ask) => work(ask, size),
    (ask) => work(ask, 10 * size),
  );
  const ratio = (tenfold.seconds / usual.seconds).toFixed(1);
  console.log(`| ${name} | ${size.toLocaleString("en")} | ${figures(usual)} | ${figures(tenfold)} | ${ratio} |`);
}
if (picked("the largest manifest")) {
  const text = largestManifest();
  const [result] = await measure("catalog", (ask) => saveAndGet(ask, text));
  console.log(`The largest manifest, ${(text.length / 2 ** 20).toFixed(0)} MiB: ${figures(result)}`);
}
