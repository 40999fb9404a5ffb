// node flip-level.mjs CATALOG-FOLDER FROM TO: flips one bit in a copy of Level's newest table for each number between.
import { hash } from "node:crypto";
import { cpSync, linkSync, readdirSync, readFileSync, rmSync, writeFileSync, writeSync } from "node:fs";
import { join } from "node:path";
import { collect } from "#built/base/pacing.js";
import { checkCatalog } from "#built/catalog/recovery/check.js";
import { streamSalvage } from "#built/catalog/recovery/salvage.js";
import { EVERY_KEY } from "#built/catalog/stores/backend.js";
import { openLevelBackend } from "#built/catalog/stores/level.js";
import { DIGESTS_KEY, spaceOf } from "#built/catalog/stores/seals.js";
import { Store } from "#built/catalog/stores/store.js";

const [original, from, to] = process.argv.slice(2);
const copy = `${original}.copy`;

async function contentsOf(folder, salvages) {
  const backend = await openLevelBackend(folder, false);
  try {
    const catalog = { store: await Store.open(backend), log: { error() {} } };
    if ((await checkCatalog(catalog)).damage.length > 0) {
      if (salvages) await collect(streamSalvage(catalog));
      return undefined;
    }
    const batches = await catalog.store.read(({ entries }) => collect(entries.scan({ ...EVERY_KEY, batchSize: 1000 })));
    // A flip may rename the format's marker, or a superseded copy of the digests. Neither is part of any record.
    const records = batches.flat().filter(([key]) => spaceOf(key) !== "" || key === DIGESTS_KEY);
    return records.flat().join();
  } finally {
    await backend.close();
  }
}

const truth = await contentsOf(original);
for (let at = Number(from); at < Number(to); at++) {
  rmSync(copy, { recursive: true, force: true });
  cpSync(join(original, "level"), join(copy, "level"), { recursive: true });
  for (const name of ["reserve", "opening-reserve"]) linkSync(join(original, name), join(copy, name));
  const table = join(
    copy,
    "level",
    readdirSync(join(copy, "level")).findLast((name) => name.endsWith(".ldb")),
  );
  const [bytes, random] = [readFileSync(table), hash("md5", String(at), "buffer")];
  bytes[random.readUInt32LE() % bytes.length] ^= 1 << (random[4] % 8);
  writeFileSync(table, bytes);
  const outcome = await contentsOf(copy, at % 10 === 0).then(
    (contents) => (contents === undefined ? "noticed" : contents === truth ? "harmless" : "unnoticed"),
    (error) => (error.code === "invalid" ? "refused" : Promise.reject(error)),
  );
  writeSync(1, `${outcome}\n`);
}
