import { erase } from "../../src/catalog/reclaim/erase.js";
import { reclaim } from "../../src/catalog/reclaim/reclaim.js";
import { resumeRemovals } from "../../src/catalog/reclaim/removal.js";
import type { Cluster } from "./cluster.js";
import type { Faults } from "./faults.js";
import type { Operator } from "./operator.js";
import type { Users } from "./users.js";

/** Reclaims and erases, each with something that races it. */
export class Removals {
  constructor(
    private readonly cluster: Cluster,
    private readonly users: Users,
    private readonly operator: Operator,
    private readonly faults: Faults,
  ) {}

  async reclaim(): Promise<void> {
    const { users, cluster } = this;
    const uuid = users.anyCollection();
    const race = await this.#prepareRace(uuid);
    await users.trash(uuid);
    race();
    const options = cluster.world.dice.pick([{ ids: [uuid] }, { ids: [uuid] }, {}, { bytes: 20 }]);
    const { receipt } = await users.ask((catalog) => reclaim(catalog, users.admin, options));
    if (receipt.pending.length > 0) cluster.world.saw("reclaim left pending");
    if (receipt.kept.some(({ reason }) => reason.includes("written again")))
      cluster.world.saw("a write beat a reclaim");
  }

  async erase(): Promise<void> {
    const { users, cluster } = this;
    const { world, model } = cluster;
    const uuid = users.anyCollection();
    const path = world.dice.pick([undefined, "file"]);
    (await this.#prepareRace(uuid))();
    await users.ask(async (catalog) => {
      const [sinceMs, { blocks = [] } = {}] = [world.nowMs, model.families.get(uuid)];
      const { gone, repacked_blocks } = await erase(catalog, users.admin, uuid, { path });
      world.note(`${uuid} is erased${path ? " in part" : ""}, ${gone ? "and gone" : "but not gone"}`);
      world.saw(gone ? "erase called it gone" : "erase left something");
      world.saw("block repacked", repacked_blocks);
      const secret = (path ? blocks.slice(0, 1) : blocks).filter((hex) => model.revokedAt.has(hex));
      if (gone) model.noteErased(secret, sinceMs);
    });
  }

  resume(): Promise<void> {
    return this.cluster.on(this.cluster.catalog, resumeRemovals);
  }

  async #prepareRace(uuid: string): Promise<() => void> {
    const { users, operator, faults } = this;
    const { world, model } = this.cluster;
    const signed = await users.fetch(uuid);
    const block = users.blocks.find(({ id }) => id.hex === model.families.get(uuid)?.current[0]);
    const wish = { replication_desired: 1, storage_classes_desired: ["default"] };
    const rivals = [
      () => users.save(signed, wish),
      () => users.save(signed, wish),
      async () => block && users.save(await users.write(block, wish), wish),
      () => users.restore(uuid),
      () => operator.pass(),
      () => faults.crash(),
    ];
    return () => {
      const delayMs = world.dice.below(world.dice.pick([30, 150, 400, 20_000]));
      world.spawn("rival", () => world.wait(delayMs).then(world.dice.pick(rivals)));
    };
  }
}
