import { once } from "node:events";
import { existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { request } from "node:http";
import { join } from "node:path";
import { freeUrl, keepsweep, Program } from "./processes.js";

export const TOKEN = "bench".repeat(10);
export const volumeUuid = (at) => `zzzzz-nyw5e-${String(at).padStart(15, "0")}`;
export const scratchFolder = (bench) => mkdtempSync(join(bench.scratch, "site-"));

/** A folder of seeded data, which `make` fills unless an earlier run has. */
export async function cached(bench, name, make) {
  const folder = join(bench.data, `${name}-seed-${bench.seed}`);
  if (!existsSync(`${folder}.done`)) {
    console.error(`generating ${name}`);
    rmSync(folder, { recursive: true, force: true });
    mkdirSync(folder, { recursive: true });
    await make(folder);
    writeFileSync(`${folder}.done`, "");
  }
  return folder;
}

/** One file serves Keepsweep and Arvados. Whatever it leaves out is at each program's default. */
export function writeConfig(folder, { Collections, ...cluster }) {
  const common = {
    SystemRootToken: TOKEN,
    ManagementToken: TOKEN,
    TLS: { Insecure: true },
    SystemLogs: { LogLevel: "warn" },
    Collections: { BlobSigningKey: TOKEN, ...Collections },
  };
  const path = join(folder, "config.yml");
  writeFileSync(path, JSON.stringify({ Clusters: { zzzzz: { ...common, ...cluster } } }));
  return path;
}

export const listening = (url) => ({ InternalURLs: { [url]: {} } });

/** The body of a successful reply. */
export const call = async (...args) => Buffer.concat(await callForChunks(...args));

export function callForChunks(url, path, method = "GET", body = undefined) {
  return new Promise((resolve, reject) => {
    const type = body && { "content-type": "application/json" };
    const options = { method, agent: false, headers: { authorization: `Bearer ${TOKEN}`, ...type } };
    const finish = async (reply) => {
      const chunks = [];
      await once(
        reply.on("data", (chunk) => chunks.push(chunk)),
        "end",
      );
      if (reply.statusCode !== 200) throw new Error(`${method} ${path} gave ${reply.statusCode}: ${chunks.join("")}`);
      return chunks;
    };
    request(new URL(path, url), options, (reply) => resolve(finish(reply)))
      .on("error", reject)
      .end(body);
  });
}

/** A keepstore with one directory volume, which `bench` stops at the end of the row. */
export async function startKeepstore(bench, { arvados = false, root, Collections, Keepsweep } = {}) {
  const [folder, url, nobody] = [scratchFolder(bench), await freeUrl(), await freeUrl()];
  root ??= join(folder, "volume");
  mkdirSync(root, { recursive: true });
  const config = writeConfig(folder, {
    Collections,
    Services: { Keepstore: listening(url), Controller: { ExternalURL: nobody } },
    Volumes: { [volumeUuid(0)]: { Driver: "Directory", DriverParameters: { Root: root } } },
    ...(!arvados && { Keepsweep }),
  });
  const program = arvados
    ? new Program(bench.keepstore, ["-config", config], { env: { ARVADOS_SERVICE_INTERNAL_URL: url } })
    : keepsweep(bench, ["keepstore", "--config", config]);
  bench.onRowEnd(() => program.stop());
  await program.answering(() => call(url, "/mounts"));
  return { url, root, program };
}

export const startArvadosKeepstore = (bench, options) =>
  bench.keepstore && startKeepstore(bench, { ...options, arvados: true });

/** The sum of the samples whose name and labels match. */
export async function metric(url, pattern) {
  const lines = String(await call(url, "/metrics")).split("\n");
  const samples = lines.filter((line) => !line.startsWith("#") && pattern.test(line));
  if (samples.length === 0) throw new Error(`${url} has no metric like ${pattern}`);
  return samples.reduce((sum, line) => sum + Number(line.split(" ").at(-1)), 0);
}
