import type { Balancer } from "../../src/balancer/balancer.js";
import { runPass } from "../../src/balancer/pass.js";
import { acceptVolume, setDraining, setPaused } from "../../src/catalog/cluster/controls.js";
import { reapCatalog } from "../../src/catalog/collections/reap.js";
import { DOUBT_KINDS, type PassReport, type PassRequest } from "../../src/format/wire/pass.js";
import { sweepTrash } from "../../src/keepstore/collect/sweep.js";
import { retryUnreadable } from "../../src/keepstore/repair/integrity.js";
import { scrubVolumes } from "../../src/keepstore/repair/scrub.js";
import type { Cluster, Machine, Slot } from "./cluster.js";
import { Disk } from "./disk.js";
import type { Users } from "./users.js";

/** The schedules, and a person who does what the manual says. */
export class Operator {
  /** A volume that has been ordered drained, until its disk is taken out. */
  #draining: Slot | undefined;
  #hasDrained = false;

  constructor(
    private readonly cluster: Cluster,
    private readonly users: Users,
  ) {}

  async pass(
    machine = this.cluster.world.dice.pick(this.cluster.balancers),
    request: PassRequest = {},
  ): Promise<PassReport> {
    const { world, balancers } = this.cluster;
    const era = this.cluster.era;
    const disks = this.cluster.slots.map(({ device }) => device);
    const report = await this.cluster.on(machine, async (balancer) => {
      if (balancers.some((other) => other !== machine && other.daemon?.progress))
        world.saw("two balancers in a pass at once");
      world.note(`${machine.name} begins a pass${request.accept ? ", accepting what is held" : ""}`);
      const ended = await runPass(balancer, request, new AbortController().signal);
      await balancer.catalog.saveReport(ended).catch(world.expectFailure);
      return ended;
    });
    const { outcome, error, holds, sent, warnings } = report;
    world.note(`${machine.name}: pass ${outcome} ${error ?? holds.map(({ kind }) => kind)} ${JSON.stringify(sent)}`);
    if (/is not (a function|defined|iterable)|Cannot read prop/.test(error)) world.fail(`a pass broke: ${error}`);
    world.saw(`pass ${outcome}`);
    for (const { kind } of holds) world.saw(`pass held for ${kind}`);
    world.saw("block rescued from the trash", sent.untrashed);
    if (warnings.some((warning) => warning.includes("could not be verified")))
      world.saw("surplus kept for a doubtful keeper");
    const drain = report.mounts.find(({ uuid }) => uuid === this.#draining?.settings.uuid)?.drain;
    // The verdict is about the disk that the pass saw, not one that was put in its place meanwhile.
    const stillHolds = era === this.cluster.era && disks.includes(this.#draining?.device);
    if (drain?.safe_to_remove && outcome !== "failed" && stillHolds) this.#removeDrained();
    return report;
  }

  /** `gc --accept`, once every clock is right. */
  async accept(machine?: Machine<Balancer>): Promise<void> {
    const { cluster } = this;
    if (cluster.accepting || cluster.machines.some(({ jumpMs }) => jumpMs !== 0)) return;
    cluster.accepting = true;
    cluster.model.accept();
    try {
      await this.pass(machine, { accept: DOUBT_KINDS });
    } finally {
      cluster.accepting = false;
    }
  }

  /** The catalog's sweep and every keepstore's. */
  async sweep(): Promise<void> {
    const { cluster } = this;
    const sweeps = [
      cluster.on(cluster.catalog, reapCatalog),
      ...cluster.keepstores.map((machine) =>
        cluster.on(machine, async (keepstore) => {
          for (const mount of keepstore.mounts) await retryUnreadable(keepstore, mount);
          await sweepTrash(keepstore);
        }),
      ),
    ];
    await Promise.all(sweeps.map((sweep) => sweep.catch(cluster.world.expectFailure)));
  }

  async scrub({ settings }: Slot): Promise<void> {
    const { cluster } = this;
    for (const machine of cluster.keepstores.filter(({ url }) => url in settings.AccessViaHosts))
      await cluster.on(machine, scrubVolumes);
  }

  setPaused(paused: boolean) {
    return this.#order((catalog, admin) => setPaused(catalog, admin, paused));
  }

  acceptVolume({ settings }: Slot) {
    return this.#order((catalog, admin) => acceptVolume(catalog, admin, settings.uuid));
  }

  async drain(): Promise<void> {
    if (this.#hasDrained) return;
    this.#hasDrained = true;
    const slot = this.cluster.world.dice.pick(this.cluster.slots);
    this.cluster.world.note(`${slot.name} is to be drained`);
    await this.#order((catalog, admin) => setDraining(catalog, admin, slot.settings.uuid, true));
    this.#draining = slot;
  }

  #order(order) {
    return this.cluster.on(this.cluster.catalog, (catalog) => order(catalog, this.users.admin));
  }

  /** Takes the pass at its word. Only rot elsewhere, or an unsigned save since, may excuse a loss. */
  #removeDrained(): void {
    const { world, model } = this.cluster;
    const slot = this.#draining;
    if (!(slot.device instanceof Disk) || slot.mounted !== slot.device) return;
    this.#draining = undefined;
    world.note(`${slot.name} is drained, and its disk is taken out`);
    world.saw("drained volume removed");
    const blocks = slot.device.live();
    for (const hex of blocks.filter((one) => model.struckAt.has(one) || model.touchedAt.has(one)))
      model.strike(slot.device, hex);
    slot.device = slot.mounted = this.cluster.newDisk(slot);
    for (const hex of blocks) model.check(hex, `${slot.name} was removed as drained`);
  }
}
