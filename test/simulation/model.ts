import type { Device } from "./disk.js";
import { MARGIN_MS } from "./layout.js";
import type { World } from "./world.js";

export const short = (hex: string) => hex.slice(0, 6);

/** A reason why blocks must stay, other than a collection. */
export interface Claim {
  readonly why: string;
  readonly blocks: readonly string[];
  readonly untilMs: number;
  /** For a write, where it was stored. */
  readonly devices?: readonly Device[];
  /** It ends when an operator accepts what is held. */
  readonly awaitsPerson?: boolean;
}

/** A collection, with the blocks of its old versions. */
export interface Family {
  readonly current: readonly string[];
  readonly old: readonly string[];
  /** Both of those. */
  readonly blocks: readonly string[];
  readonly version: number;
  readonly savedAt?: number;
  readonly replication: number;
  readonly classes: readonly string[];
}

/**
 * What users have been promised, from what they sent and were told. It shares no code with the roots or the planner.
 * Whenever a replica goes or a promise is made, some device must have the block intact, and out of its trash.
 */
export class Model {
  /** By UUID, until the record is erased. */
  families = new Map<string, Family>();
  claims: Claim[] = [];
  /** Blocks that met a fault beyond what their replication can bear. They are not checked again. */
  readonly forfeited = new Set<string>();
  /** When each block last lost a replica to a fault. */
  readonly struckAt = new Map<string, number>();
  /** When each block was last promised on the strength of a touch. */
  readonly touchedAt = new Map<string, number>();
  /** Blocks whose signatures a reclaim or an erase has ended, by the revocations that are at work on them. */
  revoked = new Map<string, readonly string[]>();
  readonly revokedAt = new Map<string, number>();
  /** Blocks that an erase has called gone, and that nobody has written since. */
  readonly erased = new Set<string>();
  /** When each block was last being written. */
  readonly writtenAt = new Map<string, number>();
  readonly #inHand: string[] = [];
  /** By volume and block: when the pass began whose trash list last named it. */
  readonly #listedAt = new Map<string, number>();

  /** By volume and block: when a sweeper last asked whether its trash could go, and when the catalog was replaced. */
  readonly #askedAt = new Map<string, number>();
  #replacedAt = 0;

  constructor(
    private readonly world: World,
    private readonly devices: () => Device[],
  ) {}

  promise(claim: Claim): void {
    this.claims.push(claim);
    for (const hex of claim.blocks) this.check(hex, `${claim.why} was given`);
  }

  save(uuid: string, family: Family): void {
    this.families.set(uuid, { ...family, savedAt: this.world.nowMs });
    for (const hex of family.blocks) this.check(hex, `${uuid} was saved`);
  }

  whyWanted(hex: string): string | undefined {
    for (const [uuid, { blocks }] of this.families) if (blocks.includes(hex)) return `collection ${uuid}`;
    if ([...this.revoked.values()].some((blocks) => blocks.includes(hex))) return undefined;
    return this.claims.find(({ blocks, untilMs }) => untilMs > this.world.nowMs && blocks.includes(hex))?.why;
  }

  /** `volume` is where a replica has just gone, if one has. */
  check(hex: string, event: string, volume?: string): void {
    if (this.forfeited.has(hex) || this.devices().some((device) => device.hasIntact(hex))) return;
    // No check of the other replicas can foresee a fault that comes after it.
    if (this.struckAt.get(hex) >= this.#listedAt.get(`${volume} ${hex}`))
      this.forfeit(hex, "a fault struck during the pass");
    else if (this.whyWanted(hex))
      this.world.fail(`block ${short(hex)} is wanted by ${this.whyWanted(hex)}, and gone when ${event}`);
  }

  noteAsked(volume: string, digests: readonly string[]): void {
    for (const hex of digests) this.#askedAt.set(`${volume} ${hex}`, this.world.nowMs);
  }

  /** Whatever became of its other replicas, a collection's block must not lose its last good copy to a sweeper. */
  checkSwept(hex: string, volume: string, isInAnyTrash: boolean): void {
    const askedAt = this.#askedAt.get(`${volume} ${hex}`) ?? this.world.nowMs;
    const isUnforeseeable = this.struckAt.get(hex) >= askedAt || this.#replacedAt >= askedAt || this.touchedAt.has(hex);
    if (isUnforeseeable || isInAnyTrash || this.devices().some((device) => device.hasIntact(hex))) return;
    for (const [uuid, { blocks, savedAt }] of this.families) {
      if (blocks.includes(hex) && savedAt < askedAt)
        this.world.fail(`a sweep took the last copy of ${short(hex)} from ${uuid}`);
    }
  }

  /** A shorter TTL ends every promise that much earlier. A save must still be whole or refused. */
  shortenPromises(byMs: number): void {
    this.claims = this.claims.map((claim) => ({ ...claim, untilMs: claim.untilMs - byMs }));
  }

  noteListed(volume: string, hex: string, passBeganMs: number): void {
    this.#listedAt.set(`${volume} ${hex}`, passBeganMs);
  }

  /** A fault that strikes while a write or touch is under way may take the one replica that it relies on. */
  async handling<T>(blocks: readonly string[], work: () => Promise<T>): Promise<T> {
    this.#inHand.push(...blocks);
    try {
      return await work();
    } finally {
      for (const hex of blocks) this.#inHand.splice(this.#inHand.indexOf(hex), 1);
    }
  }

  async writing<T>(hex: string, work: () => Promise<T>): Promise<T> {
    this.erased.delete(hex);
    return this.handling([hex], work).finally(() => this.writtenAt.set(hex, this.world.nowMs));
  }

  /** As a revocation is stored, renewed or ended. What was promised until then is not promised any more. */
  noteRevocation(id: string, blocks: readonly string[], isPending: boolean): void {
    this.claims = this.claims.map((claim) => ({
      ...claim,
      blocks: claim.blocks.filter((hex) => !blocks.includes(hex)),
    }));
    if (isPending) this.revoked.set(id, blocks);
    else this.revoked.delete(id);
    for (const hex of blocks) {
      this.revokedAt.set(hex, this.world.nowMs);
      if (this.struckAt.has(hex)) this.forfeit(hex, "a touch would not notice rot");
    }
  }

  noteErased(blocks: readonly string[], sinceMs: number): void {
    for (const hex of blocks.filter((one) => !this.#inHand.includes(one) && !(this.writtenAt.get(one) >= sinceMs))) {
      this.erased.add(hex);
      this.checkErased(hex, "an erase had just called it gone");
    }
  }

  checkErased(hex: string, when: string): void {
    const has = (device: Device) =>
      device.live().includes(hex) || device.trashed().includes(hex) || device.files?.get(hex)?.aside;
    if (this.erased.has(hex) && this.devices().some(has))
      this.world.fail(`erased block ${short(hex)} is there when ${when}`);
  }

  /** Whether another replica is left, and for a signature one that was written with it. */
  canBear(device: Device, hex: string): boolean {
    const isLeft = (other: Device) => other !== device && this.devices().includes(other) && other.hasIntact(hex);
    const writes = this.claims.filter(({ devices, blocks }) => devices && blocks[0] === hex);
    const lastsUntil = (some: Claim[]) => Math.max(0, ...some.map(({ untilMs }) => untilMs));
    const [promisedMs, backedMs] = [
      lastsUntil(writes),
      lastsUntil(writes.filter(({ devices }) => devices.some(isLeft))),
    ];
    const staysBacked = promisedMs + MARGIN_MS < this.world.nowMs || backedMs >= promisedMs - 1000;
    return staysBacked && !this.#inHand.includes(hex) && this.devices().some(isLeft);
  }

  /** Called before a fault destroys a replica. */
  strike(device: Device, hex: string): void {
    if (!this.canBear(device, hex) || this.revokedAt.has(hex))
      this.forfeit(hex, "its replication can't bear the fault");
    else if (this.whyWanted(hex)) this.world.saw("wanted block survived the loss of a replica");
    this.struckAt.set(hex, this.world.nowMs);
    this.claims = this.claims.map((claim) =>
      claim.blocks[0] === hex && claim.devices
        ? { ...claim, devices: claim.devices.filter((one) => one !== device) }
        : claim,
    );
  }

  forfeit(hex: string, why: string): void {
    if (!this.forfeited.has(hex)) this.world.note(`block ${short(hex)} is forfeited: ${why}`);
    this.forfeited.add(hex);
  }

  /** What the old catalog wanted stays until a person accepts the new one. What it had given up may be gone. */
  replaceCatalog(families: Map<string, Family>): void {
    const kept = new Set([...this.families.values()].flatMap(({ blocks }) => blocks));
    for (const hex of [...families.values()].flatMap(({ blocks }) => blocks)) {
      if (!kept.has(hex)) this.forfeit(hex, "only the backup wants it");
    }
    this.claims = this.claims.map((claim) => (claim.devices ? claim : { ...claim, awaitsPerson: true }));
    this.claims.push({ why: "the replaced catalog", blocks: [...kept], untilMs: Infinity, awaitsPerson: true });
    this.families = new Map(families);
    this.#replacedAt = this.world.nowMs;
  }

  accept(): void {
    this.claims = this.claims.filter(({ awaitsPerson }) => !awaitsPerson);
  }
}
