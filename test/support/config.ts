import { randomInt } from "node:crypto";
import { writeFileSync } from "node:fs";
import { createServer, type Server } from "node:net";
import { join } from "node:path";
import pLimit from "p-limit";
import { stringify } from "yaml";
import { type Clock, systemClock } from "../../src/base/clock.js";
import { type Config, parseConfig } from "../../src/config/config.js";
import { secureRandom } from "../../src/format/api/uuid.js";
import { createLogger } from "../../src/service/log.js";
import type { Runtime } from "../../src/service/runtime.js";
import { tempFolder } from "./folders.js";

export { tempFolder };

export const ROOT_TOKEN = "root-token-of-the-test-cluster";
export const MANAGEMENT_TOKEN = "management-token-of-the-test-cluster";
export const SIGNING_KEY = "signing-key-of-the-test-cluster";

/** One cluster's part of a config file, or some of it. */
export type Settings = Record<string, unknown>;

// Below the ephemeral range, where no outgoing connection takes a port, and below the ports of `keepsweep up`.
const [FIRST_PORT, PORTS_PER_BLOCK, BLOCKS] = [11_000, 32, 400];
const spare: number[] = [];
const oneAtATime = pLimit(1);

function bind(port: number): Promise<Server | undefined> {
  return new Promise((resolve) => {
    const server = createServer((socket) => socket.destroy()).unref();
    server.once("error", () => resolve(undefined)).listen(port, "127.0.0.1", () => resolve(server));
  });
}

/** A loopback port that no other test process is given: each holds the first port of a block, and owns the rest. */
export function freePort(): Promise<number> {
  return oneAtATime(async () => {
    for (let tries = 0; tries < 10 * BLOCKS; tries++) {
      const port = spare.shift();
      if (port === undefined) {
        const first = FIRST_PORT + PORTS_PER_BLOCK * randomInt(BLOCKS);
        if (await bind(first)) spare.push(...Array.from({ length: PORTS_PER_BLOCK - 1 }, (_, at) => first + 1 + at));
        continue;
      }
      const probe = await bind(port);
      if (probe) return new Promise<number>((resolve) => probe.close(() => resolve(port)));
    }
    throw new Error("no loopback port is free");
  });
}

export const freeUrl = async () => `http://127.0.0.1:${await freePort()}/`;

/** The first of nine free ports in a row, as `up --port` needs. */
export async function freePortsForUp(): Promise<number> {
  for (let [first, last] = [0, 0]; ; ) {
    const port = await freePort();
    [first, last] = [port === last + 1 ? first : port, port];
    if (last - first === 8) return first;
  }
}

const isSection = (value: unknown): value is Settings =>
  typeof value === "object" && value !== null && !Array.isArray(value);

/** Sections are merged key by key, and later values win. */
export function mergeSettings(...layers: Settings[]): Settings {
  const merged: Settings = {};
  for (const [key, value] of layers.flatMap((layer) => Object.entries(layer))) {
    const before = merged[key];
    merged[key] = isSection(before) && isSection(value) ? mergeSettings(before, value) : value;
  }
  return merged;
}

function configFile(overrides: Settings) {
  const base = {
    SystemRootToken: ROOT_TOKEN,
    ManagementToken: MANAGEMENT_TOKEN,
    Collections: { BlobSigningKey: SIGNING_KEY },
    Keepsweep: { Fsync: false },
  };
  return { Clusters: { zzzzz: mergeSettings(base, overrides) } };
}

/** The cluster `zzzzz` with the secrets above and no syncing. Overrides are spelled as in a config file. */
export function testConfig(overrides: Settings = {}, folder = tempFolder()): Config {
  return parseConfig(configFile(overrides), { folder, env: {} });
}

/** The same as a file, for real processes. Returns its path. */
export function writeTestConfig(overrides: Settings = {}, folder = tempFolder()): string {
  const path = join(folder, "config.yml");
  writeFileSync(path, stringify(configFile(overrides)));
  return path;
}

/** Silent, unless KEEPSWEEP_TEST_LOG is set. */
export function testRuntime(config: Config, clock: Clock = systemClock): Runtime {
  return {
    config,
    clock,
    random: secureRandom,
    log: createLogger(process.env.KEEPSWEEP_TEST_LOG ? "debug" : "silent"),
  };
}
