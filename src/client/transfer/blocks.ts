import { createHash } from "node:crypto";
import { setImmediate } from "node:timers/promises";
import type { Dispatcher } from "undici";
import { formatCount } from "../../base/bytes.js";
import { type Clock, systemClock } from "../../base/clock.js";
import { type ErrorCode, hasCode, KeepsweepError, messageOf } from "../../base/error.js";
import { BlockId, type HashName, MAX_BLOCK_BYTES } from "../../format/block/block-id.js";
import {
  formatLocator,
  isSized,
  refuseRemote,
  type SizedLocator,
  tryParseLocator,
} from "../../format/block/locator.js";
import { rendezvousOrder } from "../../format/block/rendezvous.js";
import type { Extent } from "../../format/manifest/tree.js";
import { Endpoint, type Reply } from "../../service/http/endpoint.js";
import { isPassing, Patience } from "./retry.js";

const HASH_STEP_BYTES = 4 * 1024 * 1024;
const MAX_LOCATOR_REPLY_BYTES = 2048;
/** A keepstore that took this long to fail is asked last for a while, so that each block doesn't wait for it anew. */
const SLOW_FAILURE_MS = 5000;
const ASK_LAST_MS = 5 * 60_000;
/** Of several keepstores' failures, the one that a caller can best act on names the whole. */
const TELLING_CODES: readonly ErrorCode[] = ["unauthenticated", "forbidden", "unavailable", "corrupt", "full"];

export interface Keepstore {
  readonly uuid: string;
  readonly url: string;
  readonly readOnly?: boolean;
}

export interface Placement {
  readonly replication: number;
  /** Each class gets `replication` replicas. With none, the keepstores choose. */
  readonly storageClasses: readonly string[];
}

interface Server extends Keepstore {
  readonly endpoint: Endpoint;
  askLastUntilMs: number;
}

type Failures = Map<Server, KeepsweepError>;

/** Hashes in steps, so that a large block doesn't stall the transfers beside it. */
export async function identify(data: Uint8Array, hash: HashName): Promise<BlockId> {
  const hasher = createHash(hash);
  for (let at = 0; at < data.length; at += HASH_STEP_BYTES) {
    if (at > 0) await setImmediate();
    hasher.update(data.subarray(at, at + HASH_STEP_BYTES));
  }
  return BlockId.fromHex(hasher.digest("hex"));
}

/** Moves blocks to and from a set of keepstores, as one token. It needs no catalog. */
export class BlockClient {
  readonly #servers: Server[];

  constructor(
    keepstores: readonly Keepstore[],
    token: string,
    connections: Dispatcher,
    private readonly clock: Clock = systemClock,
  ) {
    this.#servers = keepstores.map((keepstore) => ({
      ...keepstore,
      endpoint: new Endpoint(keepstore.url, token, connections),
      askLastUntilMs: 0,
    }));
  }

  /** Resolves to the signed locator once every wanted replica is acknowledged. On failure some may have been stored. */
  async write(id: BlockId, data: Uint8Array, placement: Placement, signal?: AbortSignal): Promise<SizedLocator> {
    refuseOversize(data.length);
    const shortfall = new Shortfall(placement);
    const patience = new Patience(this.clock, signal);
    const failures: Failures = new Map();
    let signed: SizedLocator | undefined;
    let waiting = this.#order(id).filter((server) => !server.readOnly);
    do {
      while (waiting.length > 0) {
        const call = { body: data, headers: shortfall.headers(), signal };
        const writes = waiting.splice(0, shortfall.replicas).map((server) =>
          this.#attempt(server, failures, signal, async () => {
            const reply = await server.endpoint.send("PUT", `/${id}`, call).catch((error) => explainRefusal(error, id));
            signed = await readReceipt(reply, id, data.length);
            shortfall.credit(reply.headers);
          }),
        );
        await Promise.all(writes);
        if (signed && shortfall.replicas === 0) return signed;
      }
      waiting = this.#order(id).filter((server) => isPassing(failures.get(server)));
    } while (await patience.outwait([...failures.values()]));
    const remedy = "no other keepstore takes writes: add one, or ask for a lower replication";
    throw summarize(`block ${id} ${shortfall}`, failures, remedy);
  }

  /**
   * Fills the start of `into` with an extent, and returns that part. The whole block passes through its hash first,
   * from whichever replica is sound. Fails as `unauthenticated` if the signature has expired. Unless it is `patient`,
   * it asks each keepstore only once.
   */
  async read(extent: Extent, into: Buffer, signal?: AbortSignal, patient = true): Promise<Buffer> {
    const { locator } = extent;
    refuseRemote(locator, "invalid");
    if (locator.id.isEmpty && locator.size === 0) return into.subarray(0, 0);
    const patience = new Patience(this.clock, signal);
    const failures: Failures = new Map();
    let waiting = this.#order(locator.id);
    do {
      for (const server of waiting) {
        const received = await this.#attempt(server, failures, signal, async () => {
          await receive(await server.endpoint.send("GET", `/${formatLocator(locator)}`, { signal }), extent, into);
        });
        if (received) return into.subarray(0, extent.size);
      }
      // Waiting won't make a signature any younger.
      if ([...failures.values()].some(({ code }) => code === "unauthenticated")) break;
      waiting = waiting.filter((server) => isPassing(failures.get(server)));
    } while (patient && (await patience.outwait([...failures.values()])));
    throw summarize(`can't read block ${locator.id}`, failures, "the cluster has no keepstore");
  }

  /** Whether some keepstore accepts the signature and vouches for a sound replica. */
  async has(locator: SizedLocator, signal?: AbortSignal): Promise<boolean> {
    for (const server of this.#order(locator.id)) {
      const found = await this.#attempt(server, new Map(), signal, async () => {
        await server.endpoint.text("HEAD", `/${formatLocator(locator)}`, { signal });
      });
      if (found) return true;
    }
    return false;
  }

  #order(id: BlockId): Server[] {
    const now = this.clock.uptime();
    const rank = (server: Server) => Number(server.askLastUntilMs > now);
    return rendezvousOrder(id, this.#servers).sort((a, b) => rank(a) - rank(b));
  }

  /** Whether the request succeeded. `failures` keeps each keepstore's latest. */
  async #attempt(server: Server, failures: Failures, signal: AbortSignal | undefined, request: () => Promise<void>) {
    const startMs = this.clock.uptime();
    try {
      await request();
      failures.delete(server);
      return true;
    } catch (error) {
      signal?.throwIfAborted();
      const failure =
        error instanceof KeepsweepError
          ? error
          : new KeepsweepError("unavailable", `the reply broke off (${messageOf(error)})`);
      const now = this.clock.uptime();
      if (isPassing(failure) && now - startMs >= SLOW_FAILURE_MS) server.askLastUntilMs = now + ASK_LAST_MS;
      failures.set(server, failure);
      return false;
    }
  }
}

export function refuseOversize(bytes: number): void {
  if (bytes <= MAX_BLOCK_BYTES) return;
  throw new KeepsweepError("too_large", `a block holds at most 64 MiB, not ${bytes} bytes: store it as a file`);
}

/** The replicas that a write still lacks, by class. The empty name stands for any class. */
class Shortfall {
  readonly #missing: Map<string, number>;

  constructor(private readonly placement: Placement) {
    const classes = placement.storageClasses.length > 0 ? placement.storageClasses : [""];
    this.#missing = new Map(classes.map((name) => [name, placement.replication]));
  }

  get replicas(): number {
    return Math.max(0, ...this.#missing.values());
  }

  headers(): Record<string, string> {
    const classes = [...this.#missing.keys()].join(", ");
    return {
      "content-type": "application/octet-stream",
      "x-keep-desired-replicas": String(this.replicas),
      ...(classes ? { "x-keep-storage-classes": classes } : {}),
    };
  }

  credit(headers: Reply["headers"]): void {
    const count = (text: unknown) => (/^\d+$/.test(String(text)) ? Number(text) : 0);
    const stored = count(headers["x-keep-replicas-stored"] ?? 1);
    const confirmed = headers["x-keep-storage-classes-confirmed"];
    const pairs = String(confirmed).split(",");
    const byClass = new Map(pairs.map((pair) => pair.trim().split("=") as [string, string]));
    for (const [name, missing] of this.#missing) {
      // A keepstore that says nothing of classes has none.
      const gained = name === "" || confirmed === undefined ? stored : count(byClass.get(name));
      if (gained >= missing) this.#missing.delete(name);
      else this.#missing.set(name, missing - gained);
    }
  }

  toString(): string {
    const { replication } = this.placement;
    const parts = [...this.#missing].map(
      ([name, missing]) =>
        `${replication - missing} of ${formatCount(replication, "replica")}${name && ` in class ${name}`}`,
    );
    return `got ${parts.join(" and ")}`;
  }
}

/** An Arvados keepstore has no route for a SHA-256 name, and says only this. Ours always give a reason. */
function explainRefusal(error: unknown, id: BlockId): never {
  if (id.hash === "md5" || !hasCode(error, "malformed") || messageOf(error) !== "Bad Request") throw error;
  throw new KeepsweepError(
    "invalid",
    "it refuses SHA-256 blocks, as an Arvados keepstore does: use --hash md5, or set Keepsweep.DefaultHash",
  );
}

async function readReceipt({ body }: Reply, id: BlockId, size: number): Promise<SizedLocator> {
  let text = "";
  for await (const chunk of body) {
    text += chunk;
    if (text.length > MAX_LOCATOR_REPLY_BYTES) break;
  }
  const locator = tryParseLocator(text.trim());
  if (locator && isSized(locator) && locator.id.name === id.name && locator.size === size) return locator;
  throw new KeepsweepError("failed", "the reply is not the block's locator: check that this is a keepstore");
}

async function receive({ body }: Reply, { locator, offset, size }: Extent, into: Buffer): Promise<void> {
  const hasher = createHash(locator.id.hash);
  let position = 0;
  for await (const chunk of body as AsyncIterable<Buffer>) {
    const [from, to] = [Math.max(offset, position), Math.min(offset + size, position + chunk.length)];
    if (from < to) chunk.copy(into, from - offset, from - position, to - position);
    hasher.update(chunk);
    position += chunk.length;
    if (position > locator.size) break;
  }
  if (position === locator.size && hasher.digest("hex") === locator.id.hex) return;
  throw new KeepsweepError("corrupt", "the replica doesn't match its hash");
}

function summarize(problem: string, failures: Failures, otherwise: string): KeepsweepError {
  const codes = [...failures.values()].map(({ code }) => code);
  const code = TELLING_CODES.find((telling) => codes.includes(telling)) ?? codes[0] ?? "unavailable";
  const reasons = [...failures].map(([{ url }, { message }]) =>
    message.includes(url) ? message : `${url}: ${message}`,
  );
  const rest = reasons.length > 4 ? `; and ${reasons.length - 4} more` : "";
  return new KeepsweepError(code, `${problem}: ${reasons.slice(0, 4).join("; ") || otherwise}${rest}`);
}
