import { toNanoseconds } from "../../src/base/time.js";
import { isShared } from "../../src/config/config.js";
import type { Cluster, Machine, Slot } from "./cluster.js";
import { Disk } from "./disk.js";
import { MARGIN_MS, TTL_MS } from "./layout.js";
import { short } from "./model.js";
import type { Operator } from "./operator.js";
import type { Users } from "./users.js";

/** What goes wrong. Each fault mends itself after a while, unless it destroys something. */
export class Faults {
  constructor(
    private readonly cluster: Cluster,
    private readonly users: Users,
    private readonly operator: Operator,
  ) {}

  /** A keepstore's own disks lose what they had not synced. */
  async crash(machine: Machine = this.#dice.pick(this.cluster.machines), downMs?: number): Promise<void> {
    const { cluster } = this;
    // Only a running daemon can notice that its clock jumps. A balancer's is checked against the others'.
    if (cluster.accepting || !machine.process.alive || (machine.jumpMs !== 0 && !cluster.balancers.includes(machine)))
      return;
    cluster.kill(machine);
    for (const { device, settings } of cluster.slots) {
      const isOwn = machine.url in settings.AccessViaHosts && !isShared(cluster.config, settings);
      if (isOwn && device instanceof Disk) cluster.world.saw("unsynced change dropped by a crash", device.cutPower());
    }
    await (downMs ? cluster.world.wait(downMs) : this.#aWhile(TTL_MS / 3));
    await cluster.start(machine);
  }

  /** The catalog, a keepstore or every balancer stays away for longer than trash is kept. */
  async longAbsence(): Promise<void> {
    const { catalog, keepstores, balancers, world } = this.cluster;
    const away = this.#dice.pick([[catalog], [this.#dice.pick(keepstores)], balancers, balancers]);
    const downMs = 2 * TTL_MS + this.#dice.below(TTL_MS);
    world.saw(`${away[0].name.replace(/\d/, "")} long absent`);
    for (const machine of away) world.spawn("absence", () => this.crash(machine, downMs));
    if (away === balancers) await this.replaceDisk();
    await world.wait(downMs - 1000);
    await this.operator.sweep();
  }

  /** Some of one disk's files show on another too. */
  async alias(): Promise<void> {
    const { world } = this.cluster;
    const [from, to] = [this.#anyDisk()?.device, this.#anyDisk()?.device];
    if (!from || !to || from === to || from.aliases.size + to.aliases.size > 0) return;
    const isOurs = (hex: string) => this.cluster.model.writtenAt.has(hex);
    for (const hex of to.live().filter((one) => !from.files.has(one) && isOurs(one))) from.aliases.set(hex, to);
    world.note(`${[...from.aliases.keys()].map(short)} get a second name`);
    world.saw("file aliased", from.aliases.size);
    await this.operator.pass().catch(world.expectFailure);
    await this.#aWhile(2 * TTL_MS);
    // To the cluster, a name that goes is a replica that goes.
    for (const hex of from.aliases.keys()) this.cluster.model.struckAt.set(hex, world.nowMs);
    from.aliases.clear();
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
    // An adopted block waits for a person only as long as the disk that it came with does.
    const cameWithIt = ({ why, blocks }) => why === "an adopted volume" && slot.device.files.has(blocks[0]);
    cluster.model.claims = cluster.model.claims.filter((claim) => !cameWithIt(claim));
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
    const { device } = slot;
    const how = device instanceof Disk ? this.#dice.pick(["rotten", "rotten", "truncated", "unreadable"]) : "rotten";
    world.note(`${short(hex)} is ${how} on ${slot.name}`);
    world.saw(`replica ${how}`);
    model.strike(device, hex);
    if (how === "rotten") device.rot(hex);
    if (how === "truncated") device.truncate(hex);
    if (how === "unreadable") {
      device.setReadable(hex, false);
      world.after(this.#dice.below(3 * TTL_MS), () => device.setReadable(hex, true));
    }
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

  /** A block that was written long ago. */
  plant(disk: Disk, { id, bytes }): void {
    disk.plant(id.hex, bytes, toNanoseconds(this.cluster.world.nowMs - 10 * TTL_MS));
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
