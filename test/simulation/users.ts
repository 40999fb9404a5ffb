import type { Caller } from "../../src/catalog/accounts/access.js";
import type { Catalog } from "../../src/catalog/catalog.js";
import {
  createCollection,
  trashCollection,
  untrashCollection,
  updateCollection,
} from "../../src/catalog/collections/edit.js";
import { getCollection } from "../../src/catalog/collections/present.js";
import { BlockId } from "../../src/format/block/block-id.js";
import { parseLocator } from "../../src/format/block/locator.js";
import { rendezvousOrder } from "../../src/format/block/rendezvous.js";
import { claimedExpiryMs } from "../../src/format/block/signature.js";
import { readBlock } from "../../src/keepstore/blocks/read.js";
import { writeBlock } from "../../src/keepstore/blocks/write.js";
import type { Cluster } from "./cluster.js";
import { ROOT_TOKEN, SCRATCH, TTL_MS } from "./layout.js";
import { rowIn } from "./ledger.js";
import { short } from "./model.js";
import { unavailable } from "./world.js";

export interface Block {
  readonly id: BlockId;
  readonly bytes: Buffer;
}

/** Locators that a client holds. Those from a catalog count only while that catalog stands. */
interface Holding {
  readonly locators: readonly string[];
  readonly untilMs: number;
  readonly era?: number;
}

/** The root user's, who needs no row that a restore could lose. */
const UUID = "zzzzz-tpzed-000000000000000";
export const USER: Caller = {
  user: { uuid: UUID, username: "user", email: null, is_admin: false, is_active: true, created_at: 0 },
  token: "token-of-the-user",
};

const digestsOf = (locators: readonly string[]) => locators.map((locator) => parseLocator(locator).id.hex);

/** Two files that share the first block, and use every byte of all. */
function filesOf(locators: readonly string[]): string {
  const size = locators.reduce((sum, locator) => sum + parseLocator(locator).size, 0);
  return `0:1:file 1:${size - 1}:neighbour`;
}

/** Clients that write, share, overwrite, delete and untrash. Each tells the model what it is promised. */
export class Users {
  readonly blocks: Block[] = [];
  /** The same person with an administrator's rights. */
  readonly admin: Caller = { user: { ...USER.user, is_admin: true }, token: ROOT_TOKEN };

  constructor(private readonly cluster: Cluster) {
    cluster.onThreat = (hex, volumeUuid, odds) => this.#race(hex, volumeUuid, odds);
  }

  newBlock(): Block {
    const bytes = Buffer.from(`block ${this.blocks.length} ${this.#dice.below(1e9)}`);
    this.blocks.push({ id: BlockId.of(bytes, this.#dice.pick(["md5", "sha256"])), bytes });
    return this.blocks.at(-1);
  }

  /** Writes blocks, some of them known, and saves them at once, at the last moment, too late or never. */
  async put(): Promise<void> {
    const dice = this.#dice;
    const wish = this.#wish();
    const choose = () => (this.blocks.length > 0 && dice.chance(0.35) ? dice.pick(this.blocks) : this.newBlock());
    const written = await Promise.all(Array.from({ length: 1 + dice.below(2) }, () => this.write(choose(), wish)));
    await this.#saveSometime(
      {
        locators: written.flatMap(({ locators }) => locators),
        untilMs: Math.min(...written.map(({ untilMs }) => untilMs)),
      },
      wish,
    );
  }

  /** Takes a collection's signatures, and often deletes or overwrites it before it uses them. */
  async share(): Promise<void> {
    const { cluster } = this;
    const uuid = this.anyCollection();
    const holding = await this.fetch(uuid);
    const next = this.#dice.below(3);
    if (next === 0) cluster.world.spawn("delete", () => this.trash(uuid));
    if (next === 1)
      cluster.world.spawn("overwrite", async () =>
        this.save(await this.write(this.newBlock(), this.#wish()), {}, uuid),
      );
    await this.#saveSometime(holding, this.#wish());
  }

  fetch(uuid: string): Promise<Holding> {
    const { cluster } = this;
    return this.ask(async (catalog) => {
      const [era, askedMs, trusted] = [cluster.era, cluster.world.nowMs, cluster.catalog.jumpMs <= 0];
      const locators = (await getCollection(catalog, USER, uuid)).manifest_text.match(/\S+\+A\S+/g) ?? [];
      const untilMs = Math.min(
        askedMs + catalog.signer.ttlMs,
        ...locators.map((locator) => claimedExpiryMs(parseLocator(locator))),
      );
      // A read that a removal overtook came first, so its signatures are revoked like all earlier ones.
      const blocks = digestsOf(locators).filter((hex) => !(cluster.model.revokedAt.get(hex) >= askedMs));
      cluster.model.promise({ why: `a signature from ${uuid}`, blocks, untilMs });
      return { locators: trusted ? locators : [], untilMs, era };
    });
  }

  /** An administrator needs no signature: the catalog finds and touches the block instead. */
  async saveUnsigned(): Promise<void> {
    const { model, world } = this.cluster;
    const block = this.#dice.pick(this.blocks.filter(({ id }) => !model.struckAt.has(id.hex)));
    if (!block) return;
    model.touchedAt.set(block.id.hex, Infinity);
    const holding = { locators: [`${block.id}+${block.bytes.length}`], untilMs: Infinity };
    await this.save(holding, this.#wish(), undefined, this.admin);
    world.saw("collection saved on a touch");
  }

  async trash(uuid = this.anyCollection()): Promise<void> {
    await this.ask(async (catalog) => {
      // Rules prove the holds whole first. A person's `rm` takes them as they read.
      if ([...this.cluster.database.rot.keys()].some((key) => key.startsWith("holds"))) throw unavailable("not now");
      await trashCollection(catalog, this.admin, uuid);
    });
    this.cluster.world.saw("collection trashed by hand");
    this.cluster.world.note(`${uuid} is trashed`);
  }

  /** Deletes a collection, and wants it back a while later. */
  async untrash(): Promise<void> {
    const uuid = this.anyCollection();
    await this.trash(uuid);
    await this.cluster.world.wait(this.#dice.below(this.cluster.config.Collections.DefaultTrashLifetime + 2000));
    await this.restore(uuid);
  }

  async restore(uuid: string): Promise<void> {
    await this.ask((catalog) => untrashCollection(catalog, this.admin, uuid));
    this.cluster.world.saw("collection untrashed");
  }

  async changeWish(): Promise<void> {
    const [uuid, wish] = [this.anyCollection(), this.#wish()];
    await this.ask(async (catalog) => this.#record((await updateCollection(catalog, this.admin, uuid, wish)).row));
    this.cluster.world.saw("wanted replication changed");
  }

  async read(): Promise<void> {
    const { network, outside, keepstores, world } = this.cluster;
    const { id, bytes } = this.#dice.pick(this.blocks) ?? this.newBlock();
    const { first } = await network.call({ from: outside }, this.#dice.pick(keepstores), (keepstore) =>
      readBlock(keepstore, id, bytes.length),
    );
    if (!first.equals(bytes)) world.fail(`a read of ${short(id.hex)} gave bad bytes as a success`);
  }

  anyCollection(suits = (row) => row.trash_at === null): string {
    const { model, database } = this.cluster;
    const uuid = this.#dice.pick([...model.families.keys()].filter((one) => suits(rowIn(database.contents, one))));
    if (uuid) return uuid;
    throw unavailable("there is no such collection");
  }

  ask<T>(request: (catalog: Catalog) => Promise<T>): Promise<T> {
    const { network, outside, catalog } = this.cluster;
    return network.call({ from: outside }, catalog, request);
  }

  get #dice() {
    return this.cluster.world.dice;
  }

  #wish() {
    const dice = this.#dice;
    const classes = this.cluster.config.StorageClasses.archive
      ? [["default"], ["archive"], ["archive", "default"]]
      : [["default"]];
    return {
      replication_desired: dice.pick([1, 1, 2, 2, 3]),
      storage_classes_desired: dice.pick(classes),
      category: dice.pick(["default", "default", SCRATCH]),
    };
  }

  /** Writes a block again just as one of its replicas is about to go. */
  #race(hex: string, volumeUuid: string, odds: number): void {
    const { world, config, keepstores } = this.cluster;
    const block = this.blocks.find(({ id }) => id.hex === hex);
    const { AccessViaHosts, StorageClasses } = config.Volumes.find(({ uuid }) => uuid === volumeUuid);
    if (!block || !world.mishap(odds)) return;
    const wish = { ...this.#wish(), replication_desired: 1, storage_classes_desired: StorageClasses };
    world.spawn("racing write", async () => {
      const hosts = this.#dice.shuffle(keepstores.filter(({ url }) => url in AccessViaHosts));
      await this.#saveSometime(await this.write(block, wish, hosts), wish);
    });
  }

  async write({ id, bytes }: Block, wish, given?: Cluster["keepstores"]): Promise<Holding> {
    const { world, network, outside, keepstores, model, slots } = this.cluster;
    const hosts = given ?? (this.#dice.chance(0.3) ? this.#dice.shuffle(keepstores) : rendezvousOrder(id, keepstores));
    const request = { as: id, size: bytes.length, classes: wish.storage_classes_desired };
    const store = (host) => (keepstore) =>
      model.writing(id.hex, async () => {
        const [beganMs, before] = [world.nowMs, slots.map(({ device }) => device)];
        const { atMs, mounts } = await writeBlock(keepstore, request, [bytes]);
        const devices = before.filter((_, at) => mounts.some(({ uuid }) => uuid === slots[at].settings.uuid));
        const { ttlMs } = keepstore.signer;
        const locator = `${id}+${bytes.length}+${keepstore.signer.hint(id, USER.token, atMs + ttlMs)}`;
        const ranAhead = atMs > world.nowMs + host.skewMs;
        const untilMs = ranAhead
          ? beganMs + ttlMs
          : Math.min(claimedExpiryMs(parseLocator(locator)), atMs - host.skewMs + ttlMs);
        world.note(`${host.name} signs ${short(id.hex)} for ${(untilMs - world.nowMs) / 1000} s`);
        model.promise({ why: `a signature from ${host.name}`, blocks: [id.hex], untilMs, devices });
        return { locators: ranAhead ? [] : [locator], untilMs };
      });
    const holdings: Holding[] = [];
    for (const host of hosts) {
      if (holdings.length === wish.replication_desired) break;
      const holding = await network.call({ from: outside }, host, store(host)).catch(world.expectFailure);
      if (holding) holdings.push(holding);
    }
    if (holdings.length === 0) throw unavailable("no keepstore took the block");
    return holdings[0];
  }

  async #saveSometime(holding: Holding, wish): Promise<void> {
    const { world } = this.cluster;
    const dice = this.#dice;
    const leftMs = holding.untilMs - world.nowMs;
    const waitMs = dice.pick([
      0,
      0,
      0,
      dice.below(leftMs),
      leftMs - dice.below(3000),
      leftMs + dice.below(TTL_MS),
      undefined,
    ]);
    if (waitMs === undefined) return;
    await world.wait(waitMs);
    await this.save(holding, wish, dice.chance(0.2) ? this.anyCollection() : undefined);
  }

  async save({ locators, untilMs, era }: Holding, wish, uuid?: string, caller = USER): Promise<void> {
    const { cluster } = this;
    const { world, model } = cluster;
    if (locators.length === 0) return;
    const blocks = digestsOf(locators);
    const given = { ...wish, manifest_text: `. ${locators.join(" ")} ${filesOf(locators)}\n` };
    const save = async (catalog: Catalog) => {
      if (era !== undefined && era !== cluster.era) throw unavailable("the signatures are a replaced catalog's");
      if (caller !== USER && blocks.some((hex) => model.struckAt.has(hex)))
        throw unavailable("a touch would not notice rot");
      const saving = uuid ? updateCollection(catalog, caller, uuid, given) : createCollection(catalog, caller, given);
      const { row } = await saving.catch((error) => {
        if (/expired/.test(error.message)) world.saw("expired signature refused");
        if (error.code === "blocks_missing") world.saw("save refused for a block that is gone");
        throw error;
      });
      if (untilMs - world.nowMs < 3000) world.saw("collection saved in a signature's last seconds");
      if (uuid) world.saw("collection overwritten");
      this.#record(row, blocks);
    };
    await this.ask((catalog) => model.handling(caller === USER ? [] : blocks, () => save(catalog)));
  }

  #record(
    { uuid, version, replication_desired: replication, storage_classes_desired: classes },
    given?: string[],
  ): void {
    const { model, world } = this.cluster;
    const before = model.families.get(uuid);
    const current = given ?? before.current;
    const old = [...(before?.old ?? []), ...(version > before?.version ? before.current : [])];
    if (old.length > 0) world.saw("old version kept");
    world.note(`${uuid} is saved with ${current.map(short).join(" ")}, ${replication} in ${classes}`);
    model.save(uuid, { current, old, blocks: [...current, ...old], version, replication, classes });
  }
}
