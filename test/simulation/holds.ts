import { enforce } from "../../src/catalog/retention/enforce/enforce.js";
import { runRetention } from "../../src/catalog/retention/enforce/expire.js";
import { survey } from "../../src/catalog/retention/enforce/survey.js";
import { lease, link, pin, releaseHold } from "../../src/catalog/retention/holds/holds.js";
import type { Cluster } from "./cluster.js";
import { SCRATCH, SCRATCH_AGE_MS, SKEW_MS } from "./layout.js";
import type { Users } from "./users.js";

const LEASE_MS = 30_000;

/** Pins, links and leases, and the retention runs that they race. */
export class Holds {
  constructor(
    private readonly cluster: Cluster,
    private readonly users: Users,
  ) {}

  async place(target = this.users.anyCollection()): Promise<void> {
    const { world, ledger } = this.cluster;
    const { admin } = this.users;
    const kind = world.dice.pick(["pin", "link", "lease"] as const);
    const source = kind === "link" ? this.users.anyCollection() : undefined;
    await this.users.ask(async (catalog) => {
      const untilMs = kind === "lease" ? world.nowMs + LEASE_MS - SKEW_MS : Infinity;
      const { id } = await {
        pin: () => pin(catalog, admin, target, {}),
        link: () => link(catalog, admin, source, target),
        lease: () => lease(catalog, admin, target, { duration: LEASE_MS }),
      }[kind]();
      world.note(`${target} has a ${kind}`);
      ledger.holds.set(id, { kind, target, source, untilMs });
    });
  }

  async release(): Promise<void> {
    const { world, ledger } = this.cluster;
    const id = world.dice.pick([...ledger.holds.keys()]);
    if (!id) return;
    await this.users.ask(async (catalog) => {
      await releaseHold(catalog, this.users.admin, id);
      ledger.holds.delete(id);
    });
  }

  /** A whole run, with a hold on its way to something that may be due. */
  async run(): Promise<void> {
    const { cluster } = this;
    cluster.world.spawn("hold", async () => {
      await cluster.world.wait(cluster.world.dice.below(12));
      await this.place(this.users.anyCollection((row) => row.category === SCRATCH && row.trash_at === null));
    });
    await cluster.on(cluster.catalog, runRetention);
  }

  /** The same in its two steps, so that the hold is aimed at what the run has already decided to trash. */
  async raceRun(): Promise<void> {
    const { world } = this.cluster;
    const wish = { replication_desired: 1, storage_classes_desired: ["default"], category: SCRATCH };
    await this.users.save(await this.users.write(this.users.newBlock(), wish), wish);
    await world.wait(SCRATCH_AGE_MS);
    await this.cluster.on(this.cluster.catalog, async (catalog) => {
      const plan = await catalog.store.read((reader) => survey(catalog, reader, { now: catalog.clock.now() }));
      const doomed = world.dice.pick(plan.decisions.filter(({ outcome }) => outcome === "act"));
      if (!doomed) return;
      const placing = world.wait(world.dice.below(8)).then(() => this.place(doomed.uuid));
      world.spawn("hold", () =>
        placing.catch((error) => {
          if (/was (trashed|deleted)/.test(error.message)) world.saw("run beat a hold");
          throw error;
        }),
      );
      await catalog.clock.sleep(world.dice.below(3));
      const { decisions } = await enforce(catalog, plan);
      const outcome = decisions.find(({ uuid }) => uuid === doomed.uuid);
      if (outcome.outcome !== "act") for (const { kind } of outcome.holds ?? []) world.saw(`${kind} beat a run`);
    });
  }
}
