// The baseline for a pass: the obvious diff of the same table and indexes, with no placement and no lists.
// It prints the number of unreferenced replicas.
import { get, type IncomingMessage } from "node:http";
import { createInterface } from "node:readline";
import pg from "pg";
import { loadConfig } from "../../src/config/config.js";
import { clientOptions } from "../../src/service/storage/postgres.js";
import { volumeUuid } from "./site.js";

const config = loadConfig(String(process.argv[2]));
const blocks = new Map<string, { at: number; mtime?: string }[]>();
for (const [at, { url }] of config.keepstores.entries()) {
  const index = await new Promise<IncomingMessage>((resolve) => get(`${url}mounts/${volumeUuid(at)}/blocks`, resolve));
  for await (const line of createInterface(index)) {
    const [locator, mtime] = line.split(" ");
    if (locator) blocks.set(locator, [...(blocks.get(locator) ?? []), { at, mtime }]);
  }
}
const client = new pg.Client(clientOptions(config.PostgreSQL.Connection)[0]);
await client.connect();
for (const { manifest_text } of (await client.query("SELECT manifest_text FROM collections")).rows)
  for (const token of manifest_text.split(" ")) blocks.delete(token);
await client.end();
console.log([...blocks.values()].flat().length);
