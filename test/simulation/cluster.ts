import { type Balancer, createBalancer } from "../../src/balancer/balancer.js";
import { type Catalog, createCatalog } from "../../src/catalog/catalog.js";
import { startMarking } from "../../src/catalog/cluster/marks.js";
import { Store } from "../../src/catalog/stores/store.js";
import { type Config, volumesOf } from "../../src/config/config.js";
import type { VolumeConfig } from "../../src/config/volumes.js";
import { BLANK_STATE } from "../../src/keepstore/data-dir/saved-state.js";
import { createKeepstore, type Keepstore } from "../../src/keepstore/keepstore.js";
import { BucketDevice } from "./bucket-device.js";
import { Database } from "./database.js";
import { type Device, Disk, type Files, matches } from "./disk.js";
import { SKEW_MS, TTL_MS } from "./layout.js";
import { Ledger } from "./ledger.js";
import { catalogLink, keepstoreLinks, peersOf } from "./links.js";
import { MemoryVolume } from "./memory-volume.js";
import { Model, short } from "./model.js";
import { type Host, Network } from "./network.js";
import { Process, type World } from "./world.js";

export interface Machine<Daemon = unknown> extends Host<Daemon> {
  readonly skewMs: number;
  /** How far its clock has been set wrong. */
  jumpMs: number;
  boot(process: Process): Promise<Daemon>;
}

/** The place of one configured volume. */
export interface Slot {
  readonly settings: VolumeConfig;
  readonly name: string;
  /** What holds the volume's blocks, mounted or not. */
  device: Device;
  mounted: Device;
  failing: boolean;
  fails(): boolean;
}

/** The real daemons' logic, on machines, disks and a network that exist only in a `World`. */
export class Cluster {
  readonly network: Network;
  readonly model: Model;
  readonly ledger: Ledger;
  readonly database: Database;
  readonly slots: Slot[];
  readonly catalog: Machine<Catalog>;
  readonly keepstores: (Machine<Keepstore> & { uuid: string; url: string; stored: typeof BLANK_STATE })[];
  readonly balancers: Machine<Balancer>[];
  /** Where users and operators sit. */
  readonly outside: Process;
  /** Counts the times that the catalog was replaced. */
  era = 0;
  /** An operator's `gc --accept` is under way. It would approve any surprise that came now, so none does. */
  accepting = false;
  /** Told of a replica that is about to be trashed or deleted, so that a client can race that. */
  onThreat: (hex: string, volumeUuid: string, odds: number) => void = () => {};

  constructor(
    readonly world: World,
    /** What a daemon that starts now reads. */
    public config: Config,
  ) {
    this.network = new Network(world);
    this.outside = new Process(world);
    this.model = new Model(world, () => this.slots.map(({ device }) => device));
    this.ledger = new Ledger(world, this.model);
    this.database = new Database(undefined, (changes, before) =>
      this.ledger.review(changes, before, this.database.contents),
    );
    this.slots = config.Volumes.map((settings, at) => this.#slot(settings, `volume${at}`));
    this.catalog = this.catalogMachine("catalog", this.database);
    this.keepstores = config.keepstores.map((address, at) => ({
      ...this.#machine(`keep${at}`, (process) => this.#bootKeepstore(at, process)),
      ...address,
      stored: BLANK_STATE,
    }));
    this.balancers = ["balancer0", "balancer1"].map((name) => this.balancerMachine(name, this.catalog));
  }

  catalogMachine(name: string, database: Database): Machine<Catalog> {
    return this.#machine(name, async (process) => {
      const store = await Store.open(database.connect(process.pause));
      const catalog = createCatalog(this.runtime(name, process), store, keepstoreLinks(this, { from: process }));
      // Its idle questions would be most of a run's events. Fewer of them can only make it harder to notice a rollback.
      const sleep = (ms: number, signal?: AbortSignal) => catalog.clock.sleep(ms < 1000 ? ms : 15 * ms, signal);
      startMarking({ ...catalog, clock: { ...catalog.clock, sleep } });
      return catalog;
    });
  }

  balancerMachine(name: string, catalog: Machine<Catalog>): Machine<Balancer> {
    return this.#machine(name, async (process) =>
      createBalancer(this.runtime(name, process), catalogLink(this, process, catalog)),
    );
  }

  get machines(): Machine[] {
    return [this.catalog, ...this.keepstores, ...this.balancers];
  }

  /** Does nothing to a machine that is up, or on its way. */
  async start(machine: Machine): Promise<void> {
    if (machine.process?.alive) return;
    const process = new Process(this.world, () => machine.skewMs + machine.jumpMs, TTL_MS / 2);
    machine.process = process;
    machine.daemon = await process.serve(() => machine.boot(process));
  }

  kill(machine: Machine): void {
    this.world.note(`${machine.name} is killed`);
    machine.daemon = undefined;
    machine.process.kill();
  }

  /** An operator's or a schedule's call, which the network leaves alone. */
  on<Daemon, T>(machine: Machine<Daemon>, work: (daemon: Daemon) => Promise<T>): Promise<T> {
    return this.network.call({ from: this.outside, reliable: true }, machine, work);
  }

  newDisk(slot: Pick<Slot, "name" | "settings">): Disk {
    return new Disk(
      () => this.world.nowMs,
      (hex, before, after) => this.#diskChanged(slot, hex, before, after),
    );
  }

  runtime(name: string, { clock }: Pick<Process, "clock">) {
    const { world, config } = this;
    const write = (fields, message) => world.note(`${name}: ${message} ${JSON.stringify(fields)}`);
    return { config, clock, random: world.dice.bytes, log: { debug() {}, info() {}, warn: write, error: write } };
  }

  #machine<Daemon>(name: string, boot: Machine<Daemon>["boot"]): Machine<Daemon> {
    const skewMs = this.world.dice.pick([0, SKEW_MS, -SKEW_MS, this.world.dice.below(SKEW_MS)]);
    return { name, boot, skewMs, jumpMs: 0, process: undefined, daemon: undefined };
  }

  #slot(settings: VolumeConfig, name: string): Slot {
    const fails = () => slot.failing || this.world.mishap(0.0005);
    const bucket =
      settings.Driver === "S3" &&
      new BucketDevice(this.world, fails, (hex, what) => {
        this.world.note(`${name}: ${what}${short(hex)}`);
        this.model.check(hex, `${name} took a ${what}`, settings.uuid);
        this.model.checkErased(hex, `${name} took a ${what}`);
      });
    if (bucket) bucket.onDelete = (hex) => this.onThreat(hex, settings.uuid, 0.7);
    const device = bucket || this.newDisk({ name, settings });
    const slot = { settings, name, device, mounted: device, failing: false, fails };
    return slot;
  }

  #diskChanged({ name, settings }: Pick<Slot, "name" | "settings">, hex: string, before: Files, after: Files): void {
    const { world } = this;
    world.note(`${name}: ${short(hex)} is ${after.live ? "live" : "absent"}, with ${after.trash.length} in the trash`);
    if (before.live && !after.live) this.model.check(hex, `${name} gave it up`, settings.uuid);
    if (after.live && !before.live) this.model.checkErased(hex, `${name} got it`);
    const isGood = (file) => !file.unreadable && matches(hex, file.bytes);
    if (before.live !== after.live || !before.trash.some((file) => !after.trash.includes(file) && isGood(file))) return;
    const isInAnyTrash = this.slots.some(({ device }) => device.trashed().includes(hex));
    this.model.checkSwept(hex, settings.uuid, isInAnyTrash);
  }

  #bootKeepstore(at: number, process: Process): Promise<Keepstore> {
    const { world } = this;
    const machine = this.keepstores[at];
    const runtime = this.runtime(machine.name, process);
    const open = ({ uuid }: VolumeConfig) => {
      const slot = this.slots.find(({ settings }) => settings.uuid === uuid);
      return [
        uuid,
        slot.device instanceof BucketDevice
          ? slot.device.open(process, runtime)
          : new MemoryVolume(slot, process.pause),
      ];
    };
    const saved = {
      value: machine.stored,
      async update(change) {
        saved.value = { ...saved.value, ...change };
        await process.pause();
        machine.stored = saved.value;
      },
    };
    const journal = {
      async record({ action, cause }, blocks) {
        for (const _ of blocks) world.saw(`replica ${action}${/, as \w+$/.exec(cause)?.[0] ?? ""}`);
        if (cause.startsWith("`")) world.saw(`replica removed by ${cause}`, blocks.length);
        if (action === "untrashed" && cause.startsWith("the sweep"))
          world.saw("needed replica brought back by a sweep");
      },
      history: async () => [],
      async prune() {},
    };
    const volumes = new Map(volumesOf(this.config, machine.url).map(open));
    return createKeepstore(runtime, {
      address: this.config.keepstores[at],
      volumes,
      saved,
      journal,
      peers: peersOf(this, process),
    });
  }
}
