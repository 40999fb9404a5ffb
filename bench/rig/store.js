import { hash } from "node:crypto";
import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { Ranking } from "#built/balancer/plan/ranking.js";
import { systemClock } from "#built/base/clock.js";
import { collect, inBatches } from "#built/base/pacing.js";
import { rootUser } from "#built/catalog/accounts/access.js";
import { createCatalog } from "#built/catalog/catalog.js";
import { createCollection } from "#built/catalog/collections/edit.js";
import { prepareManifest, storeManifest } from "#built/catalog/collections/manifests.js";
import { openBackend } from "#built/catalog/stores/open.js";
import { Store } from "#built/catalog/stores/store.js";
import { collections } from "#built/catalog/tables.js";
import { loadConfig } from "#built/config/config.js";
import { secureRandom } from "#built/format/api/uuid.js";
import { BlockId } from "#built/format/block/block-id.js";
import { rendezvousOrder } from "#built/format/block/rendezvous.js";
import { encodeTextIndex } from "#built/format/wire/index-stream.js";
import { RECORD_BYTES } from "#built/format/wire/replica-records.js";
import { createLogger } from "#built/service/log.js";
import { startPostgres } from "./postgres.js";
import { NumberedBlocks } from "./seeded.js";
import { cached, scratchFolder, TOKEN, writeConfig } from "./site.js";

const BLOCKS_PER_COLLECTION = 100;
const BLOCKS_PER_STEP = 10_000;
const uuidOf = (number) => `zzzzz-4zz18-${String(number).padStart(15, "0")}`;
export const SERVERS = [0, 1, 2, 3].map((at) => ({ at, uuid: `zzzzz-bi6l4-${String(at).padStart(15, "0")}` }));

/** A cluster at rest: each block is on its first two of four keepstores, and nothing references the last tenth. */
export class SeededStore {
  constructor(bench, blockCount) {
    this.bench = bench;
    this.blocks = new NumberedBlocks(bench.seed);
    this.collections = Math.ceil((0.9 * blockCount) / BLOCKS_PER_COLLECTION);
    this.referenced = this.collections * BLOCKS_PER_COLLECTION;
    this.count = Math.max(blockCount, this.referenced);
  }

  holdersOf(hex) {
    return rendezvousOrder(BlockId.fromHex(hex), SERVERS).slice(0, 2);
  }

  /** It differs between keepstores: keep-balance takes two replicas with one time for the same file. */
  mtimeOf(number, at) {
    return BigInt(this.blocks.seconds(number)) * 1_000_000_000n + BigInt(((number * 7919) % 900_000_000) + at);
  }

  manifest(collection) {
    let [text, bytes] = [".", 0];
    for (let number = collection * BLOCKS_PER_COLLECTION; number < (collection + 1) * BLOCKS_PER_COLLECTION; number++) {
      text += ` ${this.blocks.hex(number)}+${this.blocks.size(number)}`;
      bytes += this.blocks.size(number);
    }
    return `${text} 0:${bytes}:data\n`;
  }

  /** The path of each keepstore's text index. */
  async indexes() {
    const paths = (folder) => SERVERS.map(({ at }) => join(folder, String(at)));
    return paths(await cached(this.bench, `indexes-${this.count}`, (folder) => this.#writeIndexes(paths(folder))));
  }

  async #writeIndexes(paths) {
    const ranking = new Ranking(
      "md5",
      SERVERS.map(({ uuid }) => uuid),
    );
    for (let start = 0; start < this.count; start += BLOCKS_PER_STEP) {
      const batches = this.#replicas(ranking, start, Math.min(start + BLOCKS_PER_STEP, this.count));
      for (const [at, batch] of batches.entries())
        appendFileSync(paths[at], (await collect(encodeTextIndex([batch]))).at(-2) ?? "");
    }
    for (const path of paths) appendFileSync(path, "\n");
  }

  #replicas(ranking, from, to) {
    const { blocks } = this;
    const views = SERVERS.map(() => new DataView(new ArrayBuffer((to - from) * RECORD_BYTES.md5)));
    const ends = SERVERS.map(() => 0);
    for (let number = from; number < to; number++) {
      const weights = ranking.weigh(blocks.words(number), [0], 0);
      const first = SERVERS.filter(({ at }) => SERVERS.filter((other) => weights[other.at] > weights[at]).length < 2);
      for (const { at } of first.length === 2 ? first : this.holdersOf(blocks.hex(number))) {
        const words = blocks.words(number);
        for (let word = 0; word < 4; word++) views[at].setInt32(ends[at] + 4 * word, words[word], true);
        views[at].setUint32(ends[at] + 16, blocks.size(number), true);
        views[at].setBigUint64(ends[at] + 20, this.mtimeOf(number, at), true);
        ends[at] += RECORD_BYTES.md5;
      }
    }
    return views.map(({ buffer }, at) => ({ hash: "md5", records: Buffer.from(buffer, 0, ends[at]) }));
  }

  /** A PostgreSQL data folder with the columns of Arvados's `collections` that a balancer uses. */
  arvadosDatabase() {
    return cached(this.bench, `postgres-${this.count}`, async (folder) => {
      const postgres = await startPostgres(folder);
      await postgres.query(`CREATE TABLE collections (
        uuid varchar(255) UNIQUE, portable_data_hash varchar(255), manifest_text text,
        modified_at timestamp DEFAULT '2021-01-01', is_trashed boolean NOT NULL DEFAULT false,
        replication_desired integer, replication_confirmed integer DEFAULT 2,
        replication_confirmed_at timestamp DEFAULT '2021-01-02',
        storage_classes_desired jsonb DEFAULT '["default"]', storage_classes_confirmed jsonb DEFAULT '["default"]',
        storage_classes_confirmed_at timestamp DEFAULT '2021-01-02')`);
      for (let start = 0; start < this.collections; start += 500) {
        const numbers = Array.from({ length: Math.min(500, this.collections - start) }, (_, at) => start + at);
        const values = numbers.flatMap((number) => {
          const text = this.manifest(number);
          return [uuidOf(number), `${hash("md5", text)}+${text.length}`, text];
        });
        const rows = numbers.map((_, at) => `($${3 * at + 1}, $${3 * at + 2}, $${3 * at + 3})`);
        await postgres.query(
          `INSERT INTO collections (uuid, portable_data_hash, manifest_text) VALUES ${rows}`,
          values,
        );
      }
      await postgres.query("VACUUM ANALYZE");
      await postgres.stop();
    });
  }

  /** A `DataDir` whose Level catalog has the same collections. */
  ownCatalog() {
    return cached(this.bench, `catalog-${this.count}`, async (DataDir) => {
      const settings = { Keepsweep: { DataDir, Fsync: false } };
      const config = loadConfig(writeConfig(scratchFolder(this.bench), settings));
      const runtime = { config, clock: systemClock, random: secureRandom, log: createLogger("silent") };
      const backend = await openBackend(runtime);
      const catalog = createCatalog(runtime, await Store.open(backend), []);
      const { row: template } = await createCollection(catalog, { user: rootUser(config), token: TOKEN }, {});
      // Rows are written directly, because signing and checking every locator would take minutes.
      for await (const numbers of inBatches(new Array(this.collections).keys(), 500)) {
        await catalog.store.write(async (transaction) => {
          for (const number of numbers) {
            const [uuid, manifest] = [uuidOf(number), await prepareManifest(this.manifest(number), () => {})];
            await storeManifest(transaction, manifest);
            await transaction.put(collections, {
              ...{ ...template, uuid, current_version_uuid: uuid },
              ...{ manifest_id: manifest.id, portable_data_hash: manifest.portableDataHash },
              ...{ replication_confirmed: 2, storage_classes_confirmed: ["default"] },
            });
          }
        });
      }
      await backend.close();
    });
  }
}
