import { toNanoseconds } from "../../src/base/time.js";
import { createCatalog } from "../../src/catalog/catalog.js";
import { restoreBackup, streamBackup } from "../../src/catalog/recovery/backup.js";
import { rowKey } from "../../src/catalog/stores/reader.js";
import { Store } from "../../src/catalog/stores/store.js";
import { marks } from "../../src/catalog/tables.js";
import { isShared } from "../../src/config/config.js";
import type { Cluster, Machine, Slot } from "./cluster.js";
import { Contents, Database } from "./database.js";
import { Disk } from "./disk.js";
import { MARGIN_MS, TTL_MS } from "./layout.js";
import { short } from "./model.js";
import type { Operator } from "./operator.js";
import type { Users } from "./users.js";

const NOTHING = { contents: new Contents(), families: new Map(), holds: new Map() };

/** What goes wrong. Each fault mends itself after a while, unless it destroys something. */
export class Faults {
  #backup = NOTHING;

  constructor(
    private readonly cluster: Cluster,
    private readonly users: Users,
    private readonly operator: Operator,
  ) {}

  /** A keepstore's own disks lose what they had not synced. */
  async crash(machine: Machine = this.#dice.pick(this.cluster.machines)): Promise<void> {
    const { cluster } = this;
    // Only a running daemon can notice that its clock jumps. A balancer's is checked against the others'.
    if (cluster.accepting || !machine.process.alive || (machine.jumpMs !== 0 && !cluster.balancers.includes(machine)))
      return;
    cluster.kill(machine);
    for (const { device, settings } of cluster.slots) {
      const isOwn = machine.url in settings.AccessViaHosts && !isShared(cluster.config, settings);
      if (isOwn && device instanceof Disk) cluster.world.saw("unsynced change dropped by a crash", device.cutPower());
    }
    await this.#aWhile(TTL_MS / 3);
    await cluster.start(machine);
  }

  /** In the middle of a pass, or while its lists are being worked off. */
  async crashInPass(): Promise<void> {
    const { world, keepstores, machines } = this.cluster;
    const early = this.#dice.chance(0.4);
    if (early) world.spawn("pass", () => this.operator.pass());
    else await this.operator.pass();
    await world.wait(this.#dice.below(early ? 150 : 20));
    await this.crash(this.#dice.pick(early ? machines : keepstores));
  }

  isolate(): Promise<void> {
    const machine = this.#dice.pick(this.cluster.keepstores);
    return this.#temporarily(machine, "isolated", machine.name);
  }

  fill(): Promise<void> {
    const { device, name } = this.#dice.pick(this.cluster.slots);
    return this.#temporarily(device, "full", name);
  }

  breakDown(): Promise<void> {
    const slot = this.#dice.pick(this.cluster.slots);
    return this.#temporarily(slot, "failing", slot.name);
  }

  /** Leaves an empty folder in a disk's place, or another cluster's disk with old copies of our blocks. */
  async unmount(): Promise<void> {
    const { cluster } = this;
    const slot = this.#anyDisk();
    if (!slot) return;
    const other = new Disk(() => cluster.world.nowMs);
    if (this.#dice.chance(0.4)) {
      other.marker = JSON.stringify({ format: 1, id: "stranger", volume: "yyyyy-nyw5e-000000000000000" });
      this.plant(other, this.users.newBlock());
    }
    cluster.world.note(`${slot.name} is ${other.marker ? "swapped" : "unmounted"}`);
    cluster.world.saw(other.marker ? "volume swapped" : "volume unmounted");
    const before = other.live().length;
    slot.mounted = other;
    await this.#aWhile();
    if (other.live().length < before)
      cluster.world.fail(`a stranger's disk in the place of ${slot.name} was collected`);
    slot.mounted = slot.device;
    cluster.world.note(`${slot.name} is back`);
  }

  /** A disk dies. Its successor is empty, or brings a block that no collection of ours knows. */
  async replaceDisk(): Promise<void> {
    const { cluster } = this;
    const slot = this.#anyDisk();
    if (!slot || cluster.accepting) return;
    cluster.world.note(`the disk of ${slot.name} is replaced`);
    for (const hex of slot.device.live()) cluster.model.strike(slot.device, hex);
    slot.device = slot.mounted = cluster.newDisk(slot);
    if (this.#dice.chance(0.5) && !slot.settings.ReadOnly) {
      const block = this.users.newBlock();
      this.plant(slot.device, block);
      cluster.model.promise({
        why: "an adopted volume",
        blocks: [block.id.hex],
        untilMs: Infinity,
        awaitsPerson: true,
      });
    }
    await this.#aWhile(TTL_MS / 3);
    if (slot.mounted === slot.device) await this.operator.acceptVolume(slot);
  }

  async rot(): Promise<void> {
    const { world, model, slots } = this.cluster;
    const slot = this.#dice.pick(slots);
    const hex = this.#dice.pick(slot.device.live().filter((one) => model.canBear(slot.device, one)));
    if (!hex) return;
    world.note(`${short(hex)} rots on ${slot.name}`);
    model.strike(slot.device, hex);
    slot.device.rot(hex);
    if (this.#dice.chance(0.1)) await this.#aWhile().then(() => this.operator.scrub(slot));
  }

  /** One clock, or all together as when their time server is wrong. */
  async jumpClock(): Promise<void> {
    const { cluster } = this;
    const { world, machines } = cluster;
    if (cluster.accepting || machines.some(({ jumpMs, daemon }) => jumpMs !== 0 || !daemon)) return;
    const struck = this.#dice.chance(0.3) ? machines : [this.#dice.pick([cluster.catalog, ...machines])];
    // A release is dated safely only while the clock is back by no more than a TTL.
    const [sign, mostMs] = this.#dice.pick([
      [-1, TTL_MS],
      [1, 3 * TTL_MS],
    ]);
    const jumpMs = sign * (mostMs - this.#dice.below(mostMs - MARGIN_MS));
    world.note(`the clock of ${struck.map(({ name }) => name)} jumps by ${jumpMs / 1000} s`);
    cluster.ledger.clockHasJumped = true;
    for (const machine of struck) machine.jumpMs = jumpMs;
    await this.#aWhile(TTL_MS / 2);
    for (const machine of struck) machine.jumpMs = 0;
    world.note("the clocks are set right");
  }

  async backUp(): Promise<void> {
    const { database, model, ledger } = this.cluster;
    this.#backup = { contents: database.contents, families: new Map(model.families), holds: new Map(ledger.holds) };
  }

  /** Empties the catalog, or puts a backup in its place: with `keepsweep restore`, or by copying its files. */
  async replaceCatalog(): Promise<void> {
    const { cluster } = this;
    const { world, catalog, database } = cluster;
    if (cluster.accepting || !catalog.daemon || catalog.jumpMs !== 0) return;
    const backup = this.#dice.chance(0.25) ? NOTHING : this.#backup;
    // Copied files are noticed only by a keepstore that has seen a later pass.
    const isNoticed = cluster.keepstores.every(({ stored }) => {
      return !backup.contents.get(rowKey(marks, marks.id(stored.mark)))?.includes(stored.mark.nonce);
    });
    const how = backup === NOTHING ? "emptied" : isNoticed ? "restored from its files" : "restored from a backup";
    cluster.kill(catalog);
    world.note(`the catalog is ${how}`);
    world.saw(`catalog ${how}`);
    cluster.era++;
    cluster.model.replaceCatalog(backup.families);
    cluster.ledger.holds = new Map(backup.holds);
    database.contents = backup.contents;
    if (how === "restored from a backup") database.contents = await this.#restored(backup.contents);
    await cluster.start(catalog);
  }

  /** A block that was written long ago. */
  plant(disk: Disk, { id, bytes }): void {
    disk.plant(id.hex, bytes, toNanoseconds(this.cluster.world.nowMs - 10 * TTL_MS));
  }

  async #restored(contents: Contents): Promise<Contents> {
    const { cluster } = this;
    const open = async (database: Database) =>
      createCatalog(
        cluster.runtime("restore", cluster.outside),
        await Store.open(database.connect(async () => {})),
        [],
      );
    const target = new Database();
    const bytes = streamBackup(await open(new Database(contents)));
    await restoreBackup(await open(target), this.users.admin, { bytes, replace: false, async keep() {} });
    return target.contents;
  }

  get #dice() {
    return this.cluster.world.dice;
  }

  #anyDisk(): Slot | undefined {
    return this.#dice.pick(
      this.cluster.slots.filter(({ device, mounted }) => device instanceof Disk && mounted === device),
    );
  }

  #aWhile(longestMs = TTL_MS): Promise<void> {
    return this.cluster.world.wait(this.#dice.below(this.#dice.pick([200, longestMs, longestMs])));
  }

  async #temporarily(subject: object, state: string, name: string): Promise<void> {
    this.cluster.world.note(`${name} is ${state}`);
    subject[state] = true;
    await this.#aWhile();
    subject[state] = false;
    this.cluster.world.note(`${name} is no longer ${state}`);
  }
}
