import { createCatalog } from "../../src/catalog/catalog.js";
import { restoreBackup, streamBackup } from "../../src/catalog/recovery/backup.js";
import { checkCatalog } from "../../src/catalog/recovery/check.js";
import { streamSalvage } from "../../src/catalog/recovery/salvage.js";
import { rowKey } from "../../src/catalog/stores/reader.js";
import { spaceOf } from "../../src/catalog/stores/seals.js";
import { Store } from "../../src/catalog/stores/store.js";
import { marks } from "../../src/catalog/tables.js";
import type { Cluster, Machine } from "./cluster.js";
import { Contents, Database } from "./database.js";
import { configFor, SHORT_TTL_MS, TTL_MS } from "./layout.js";
import type { Operator } from "./operator.js";
import type { Users } from "./users.js";

const NOTHING = { contents: new Contents(), families: new Map(), holds: new Map(), stored: undefined };
/** Where rot can do most harm. It strikes anywhere else half of the time. */
const VITAL = /^(collections|released|manifests|fingerprints|holds|facts|marks)(\.manifest|\.collection)?$/;

/** What operators and old hardware do to a cluster's state: copies put back or started, rot, and edits of the config. */
export class Rollbacks {
  #backup = NOTHING;
  #isEdited = false;

  constructor(
    private readonly cluster: Cluster,
    private readonly users: Users,
    private readonly operator: Operator,
    private readonly seed: number,
  ) {}

  async backUp(): Promise<void> {
    const { database, model, ledger, keepstores } = this.cluster;
    const stored = keepstores.map((machine) => machine.stored);
    this.#backup = {
      contents: database.contents,
      families: new Map(model.families),
      holds: new Map(ledger.holds),
      stored,
    };
  }

  /** Empties the catalog, or puts a backup in its place: with `keepsweep restore`, as files, or with all of `DataDir`. */
  async replaceCatalog(): Promise<void> {
    const { cluster } = this;
    const { world, catalog, database, keepstores } = cluster;
    const backup = world.dice.chance(0.25) ? NOTHING : this.#backup;
    const withDataDir = backup !== NOTHING && world.dice.chance(0.5);
    const stopped = withDataDir ? [catalog, ...keepstores] : [catalog];
    if (!this.#mayRestart(stopped) || database.rot.size > 0) return;
    // Copied files are noticed only once a later mark has reached the volumes, which faults can delay.
    const isNoticed = keepstores.every(({ url }) => this.#volumesKnowMore(url, backup.contents));
    const asFiles = withDataDir ? "rolled back with DataDir" : "restored from its files";
    const how = backup === NOTHING ? "emptied" : isNoticed ? asFiles : "restored from a backup";
    world.saw(`catalog ${how}`);
    for (const machine of stopped) cluster.kill(machine);
    if (withDataDir && isNoticed) for (const [at, machine] of keepstores.entries()) machine.stored = backup.stored[at];
    world.note(`the catalog is ${how}`);
    await this.#putInPlace(backup, how === "restored from a backup" && streamOf(backup.contents));
    await Promise.all(stopped.map((machine) => cluster.start(machine)));
  }

  /** One keepstore's `DataDir` alone goes back. */
  async rollBackKeepstore(): Promise<void> {
    const { cluster } = this;
    const at = cluster.world.dice.below(cluster.keepstores.length);
    const [machine, stored] = [cluster.keepstores[at], this.#backup.stored?.[at]];
    if (!stored || !this.#mayRestart([machine])) return;
    cluster.kill(machine);
    cluster.world.saw("keepstore rolled back");
    machine.stored = stored;
    await cluster.start(machine);
  }

  /** A second catalog and balancer start from a copy, on the same keepstores. Nobody approves their passes. */
  async clone(): Promise<void> {
    const { cluster } = this;
    const { world, era } = cluster;
    const catalog = cluster.catalogMachine("cloned catalog", new Database(cluster.database.contents));
    const balancer = cluster.balancerMachine("cloned balancer", catalog);
    const { daemon: original } = cluster.catalog;
    for (const machine of [catalog, balancer]) await cluster.start(machine);
    for (let round = 0; round < 3; round++) {
      await world.wait(world.dice.below(TTL_MS));
      const { marking } = cluster.catalog.daemon ?? {};
      const isMarked = cluster.keepstores.every(({ uuid }) => marking?.told.get(uuid) === marking?.commits);
      if (era !== cluster.era || !original || cluster.catalog.daemon !== original || !isMarked || this.#isEdited) break;
      const { outcome } = await this.operator.pass(balancer).catch(() => ({}));
      world.saw(`clone's pass ${outcome}`);
    }
    for (const machine of [catalog, balancer]) cluster.kill(machine);
  }

  /** While the catalog is down, an entry loses a bit, vanishes, or goes back to an old value. Later a person mends it. */
  async rotCatalog(): Promise<void> {
    const { cluster } = this;
    const { world, catalog, database } = cluster;
    const { dice } = world;
    const { keys } = database.contents;
    const key = dice.pick(dice.chance(0.5) ? keys.filter((one) => VITAL.test(spaceOf(one))) : keys);
    if (!this.#mayRestart([catalog]) || database.rot.size > 0 || !key || key === "format") return;
    const flipped = Buffer.from(database.contents.get(key));
    flipped[dice.below(flipped.length)] ^= 1 << dice.below(8);
    cluster.kill(catalog);
    database.rot.set(key, dice.pick([flipped, undefined, this.#backup.contents.get(key)]));
    world.note(`the catalog's entry ${JSON.stringify(key)} rots`);
    await cluster.start(catalog);
    world.spawn("pass", () => this.operator.pass());
    await world.wait(TTL_MS + dice.below(TTL_MS));
    database.rot.clear();
  }

  /** What was written on top of rot leaves the digests wrong for good, and takes the way out that the manual gives. */
  async salvage(): Promise<void> {
    const { cluster } = this;
    const { catalog, database, model, ledger, world } = cluster;
    if ((await cluster.on(catalog, checkCatalog)).damage.length === 0) return;
    world.saw("catalog salvaged");
    cluster.kill(catalog);
    const { contents } = database;
    await this.#putInPlace({ contents, families: model.families, holds: ledger.holds }, streamOf(contents));
    await cluster.start(catalog);
  }

  /** Every daemon restarts with shorter periods and other rules, and after a pass or two they are put back. */
  async editConfig(): Promise<void> {
    const { cluster } = this;
    const { world, machines, model } = cluster;
    if (this.#isEdited || !this.#mayRestart(machines)) return;
    const restart = (edited: boolean) => {
      for (const machine of machines) cluster.kill(machine);
      [this.#isEdited, cluster.config] = [edited, configFor(this.seed, edited)];
      world.note(`the config is ${edited ? "edited" : "put back"}`);
      return Promise.all(machines.map((machine) => cluster.start(machine).catch(world.expectFailure)));
    };
    world.saw("config edited");
    model.shortenPromises(TTL_MS - SHORT_TTL_MS);
    await restart(true);
    await world.wait(world.dice.below(SHORT_TTL_MS));
    await this.operator.pass().catch(world.expectFailure);
    do await world.wait(world.dice.below(5000));
    while (cluster.accepting || machines.some(({ jumpMs }) => jumpMs !== 0));
    await restart(false);
  }

  /** Only a running daemon can notice that its clock jumps, and an approval under way would cover any surprise. */
  #mayRestart(machines: Machine[]): boolean {
    return !this.cluster.accepting && machines.every(({ daemon, jumpMs }) => daemon && jumpMs === 0);
  }

  #volumesKnowMore(url: string, contents: Contents): boolean {
    const own = this.cluster.slots.filter(({ settings }) => url in settings.AccessViaHosts && !settings.ReadOnly);
    const isNew = (mark) =>
      !contents.keys.some((key) => key.startsWith("facts\0accepted") && contents.get(key).includes(mark.nonce)) &&
      !contents.get(rowKey(marks, marks.id(mark)))?.includes(mark.nonce);
    return own.every(({ device }) => device.note && JSON.parse(device.note).marks.some(isNew));
  }

  async #putInPlace({ contents, families, holds }, backup: false | ((open) => Promise<AsyncIterable<Buffer>>)) {
    const { cluster } = this;
    cluster.era++;
    cluster.model.replaceCatalog(families);
    cluster.ledger.holds = new Map(holds);
    cluster.database.contents = contents;
    if (!backup) return;
    const open = async (database: Database) =>
      createCatalog(
        cluster.runtime("restore", cluster.outside),
        await Store.open(database.connect(async () => {})),
        [],
      );
    const target = new Database();
    const restore = { bytes: await backup(open), replace: false, async keep() {} };
    await restoreBackup(await open(target), this.users.admin, restore);
    cluster.database.contents = target.contents;
  }
}

/** A backup of these contents or, if they are damaged, what can be salvaged. */
const streamOf = (contents: Contents) => async (open) => {
  const catalog = await open(new Database(contents));
  return ((await checkCatalog(catalog)).damage.length > 0 ? streamSalvage : streamBackup)(catalog);
};
