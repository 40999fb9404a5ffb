import { encodeBackup } from "../../format/wire/backup.js";
import type { Catalog } from "../catalog.js";
import { manifestText, prepareManifest, storeManifest } from "../collections/manifests.js";
import { EVER_RELEASED, rootsWithManifests } from "../roots.js";
import type { Entries, Entry } from "../stores/backend.js";
import { skip } from "../stores/damage.js";
import type { Reader } from "../stores/reader.js";
import { DIGESTS_KEY, Digests } from "../stores/seals.js";
import type { Table } from "../stores/table.js";
import { Transaction } from "../stores/transaction.js";
import { FORMAT_ENTRY } from "../stores/upgrade.js";
import { collections, fingerprints, released } from "../tables.js";
import { SEALED_TABLES } from "./check.js";

const EMPTY: Entries = { getMany: async (keys) => keys.map(() => undefined), async *scan() {} };
const WITH_MANIFESTS: readonly Table<unknown>[] = [collections, released, fingerprints];

/** A backup of every sound row. A record goes only with its manifest. Indexes, fingerprints and digests are made anew. */
export function streamSalvage({ store }: Catalog): AsyncGenerator<Buffer> {
  return store.stream((reader) => encodeBackup(soundEntries(reader)));
}

async function* soundEntries(reader: Reader): AsyncGenerator<Entry[]> {
  const digests = new Digests();
  async function entriesOf(fill: (transaction: Transaction) => Promise<void>): Promise<Entry[]> {
    const transaction = new Transaction(EMPTY);
    await fill(transaction);
    digests.add(transaction.digests);
    return [...transaction.changes].flatMap(([key, value]) => (value ? [[key, value] as const] : []));
  }
  const copied = new Set<string>();
  for await (const roots of rootsWithManifests(reader, EVER_RELEASED, skip)) {
    yield await entriesOf(async (transaction) => {
      for (const { collection, release, manifest } of roots) {
        await (release ? transaction.put(released, release) : transaction.put(collections, collection));
        if (copied.has(collection.manifest_id)) continue;
        copied.add(collection.manifest_id);
        const prepared = await prepareManifest(await manifestText(manifest), () => {});
        await storeManifest(transaction, { ...prepared, id: collection.manifest_id, bytes: manifest });
      }
    });
  }
  for (const table of SEALED_TABLES.filter((one) => !WITH_MANIFESTS.includes(one))) {
    for await (const rows of reader.batches(table, { onDamaged: skip })) {
      yield await entriesOf(async (transaction) => {
        for (const row of rows) await transaction.put(table, row);
      });
    }
  }
  yield [FORMAT_ENTRY, [DIGESTS_KEY, digests.encode()]];
}
