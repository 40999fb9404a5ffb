import { hash } from "node:crypto";
import { appendFileSync } from "node:fs";
import { join } from "node:path";
import { Readable } from "node:stream";
import { Ranking } from "../../src/balancer/plan/ranking.js";
import { itemAt } from "../../src/base/lists.js";
import { collect } from "../../src/base/pacing.js";
import { prepareManifest, storeManifest } from "../../src/catalog/collections/manifests.js";
import { collections } from "../../src/catalog/tables.js";
import { BlockId } from "../../src/format/block/block-id.js";
import { rendezvousOrder } from "../../src/format/block/rendezvous.js";
import { encodeTextIndex } from "../../src/format/wire/index-stream.js";
import { RECORD_BYTES } from "../../src/format/wire/replica-records.js";
import { type Bench, cached, scratchFolder } from "./bench.js";
import { inFirstFormat, openCatalog, seedRows } from "./catalog.js";
import { numbered } from "./measure.js";
import { startPostgres } from "./postgres.js";
import { NumberedBlocks } from "./seeded.js";
import { uuidOf, writeConfig } from "./site.js";

const BLOCKS_PER_COLLECTION = 100;
const BLOCKS_PER_STEP = 10_000;
const SERVERS = numbered(4, (at) => ({ at, uuid: uuidOf("bi6l4", at) }));

/** A cluster at rest: each block is on its first two of four keepstores, and nothing references the last tenth. */
export class SeededStore {
  readonly blocks: NumberedBlocks;
  readonly collections: number;
  readonly referenced: number;
  readonly count: number;

  constructor(
    private readonly bench: Bench,
    blockCount: number,
  ) {
    this.blocks = new NumberedBlocks(bench.seed);
    this.collections = Math.ceil((0.9 * blockCount) / BLOCKS_PER_COLLECTION);
    this.referenced = this.collections * BLOCKS_PER_COLLECTION;
    this.count = Math.max(blockCount, this.referenced);
  }

  holdersOf(hex: string): number[] {
    return rendezvousOrder(BlockId.fromHex(hex), SERVERS)
      .slice(0, 2)
      .map(({ at }) => at);
  }

  /** It differs between keepstores: keep-balance takes two replicas with one time for the same file. */
  mtimeOf(number: number, at: number) {
    return BigInt(this.blocks.seconds(number)) * 1_000_000_000n + BigInt(((number * 7919) % 900_000_000) + at);
  }

  manifest(collection: number) {
    let [text, bytes] = [".", 0];
    for (let number = collection * BLOCKS_PER_COLLECTION; number < (collection + 1) * BLOCKS_PER_COLLECTION; number++) {
      text += ` ${this.blocks.hex(number)}+${this.blocks.size(number)}`;
      bytes += this.blocks.size(number);
    }
    return `${text} 0:${bytes}:data\n`;
  }

  /** Each keepstore, with the path of its text index. */
  async indexes() {
    const folder = await cached(this.bench, `indexes-${this.count}`, (empty) => this.#writeIndexes(empty));
    return SERVERS.map((server) => ({ ...server, path: join(folder, `${server.at}`) }));
  }

  async #writeIndexes(folder: string) {
    const ranking = new Ranking(
      "md5",
      SERVERS.map(({ uuid }) => uuid),
    );
    for (let start = 0; start < this.count; start += BLOCKS_PER_STEP) {
      const batches = this.#replicas(ranking, start, Math.min(start + BLOCKS_PER_STEP, this.count));
      for (const [at, records] of batches.entries()) {
        const lines = (await collect(encodeTextIndex(Readable.from([{ hash: "md5", records }])))).at(-2) ?? "";
        appendFileSync(join(folder, `${at}`), lines);
      }
    }
    for (const { at } of SERVERS) appendFileSync(join(folder, `${at}`), "\n");
  }

  #replicas(ranking: Ranking, from: number, to: number): Buffer[] {
    const { blocks } = this;
    const batches = SERVERS.map(({ at }) => ({ at, records: Buffer.alloc((to - from) * RECORD_BYTES.md5), end: 0 }));
    for (let number = from; number < to; number++) {
      const weights = ranking.weigh(blocks.words(number), [0], 0);
      const outranks = (one: number, other: number) => itemAt(weights, one) > itemAt(weights, other);
      let holders = batches.filter(({ at }) => batches.filter((other) => outranks(other.at, at)).length < 2);
      if (holders.length !== 2) holders = batches.filter(({ at }) => this.holdersOf(blocks.hex(number)).includes(at));
      for (const batch of holders) {
        for (const word of blocks.words(number)) batch.end = batch.records.writeInt32LE(word, batch.end);
        batch.end = batch.records.writeUInt32LE(blocks.size(number), batch.end);
        batch.end = batch.records.writeBigUInt64LE(this.mtimeOf(number, batch.at), batch.end);
      }
    }
    return batches.map(({ records, end }) => records.subarray(0, end));
  }

  /** A PostgreSQL data folder with the columns of Arvados's `collections` that a balancer uses. */
  arvadosDatabase() {
    return cached(this.bench, `postgres-${this.count}`, async (folder, bench) => {
      const postgres = await startPostgres(bench, folder);
      await postgres.query(`CREATE TABLE collections (
        uuid varchar(255) UNIQUE, portable_data_hash varchar(255), manifest_text text,
        modified_at timestamp DEFAULT '2021-01-01', is_trashed boolean NOT NULL DEFAULT false,
        replication_desired integer, replication_confirmed integer DEFAULT 2,
        replication_confirmed_at timestamp DEFAULT '2021-01-02',
        storage_classes_desired jsonb DEFAULT '["default"]', storage_classes_confirmed jsonb DEFAULT '["default"]',
        storage_classes_confirmed_at timestamp DEFAULT '2021-01-02')`);
      for (let start = 0; start < this.collections; start += 500) {
        const numbers = numbered(Math.min(500, this.collections - start), (at) => start + at);
        const values = numbers.flatMap((number) => {
          const text = this.manifest(number);
          return [uuidOf("4zz18", number), `${hash("md5", text)}+${text.length}`, text];
        });
        const rows = numbers.map((_, at) => `($${3 * at + 1}, $${3 * at + 2}, $${3 * at + 3})`);
        await postgres.query(
          `INSERT INTO collections (uuid, portable_data_hash, manifest_text) VALUES ${rows}`,
          values,
        );
      }
      await postgres.query("VACUUM ANALYZE");
    });
  }

  /** A `DataDir` whose Level catalog has the same collections. Every release opens the first format. */
  ownCatalog({ firstFormat = false } = {}) {
    return cached(
      this.bench,
      `catalog-${firstFormat ? "format-1" : "sealed"}-${this.count}`,
      async (DataDir, bench) => {
        const config = writeConfig(scratchFolder(bench), { Keepsweep: { DataDir, Fsync: false } });
        const { catalog, template } = await openCatalog(bench, config);
        const empty = await template();
        await seedRows(
          firstFormat ? await inFirstFormat(catalog.store) : catalog.store,
          { to: this.collections },
          async (transaction, number) => {
            const [uuid, manifest] = [uuidOf("4zz18", number), await prepareManifest(this.manifest(number), () => {})];
            await storeManifest(transaction, manifest);
            await transaction.put(collections, {
              ...{ ...empty, uuid, current_version_uuid: uuid },
              ...{ manifest_id: manifest.id, portable_data_hash: manifest.portableDataHash },
              ...{ replication_confirmed: 2, storage_classes_confirmed: ["default"] },
            });
          },
        );
      },
    );
  }
}
