import { Readable } from "node:stream";
import { buffer, text } from "node:stream/consumers";
import type { Dispatcher } from "undici";
import { hasCode, ignoring } from "../../base/error.js";
import type { BlockId } from "../../format/block/block-id.js";
import { decodePackedIndex, decodeTextIndex } from "../../format/wire/index-stream.js";
import type {
  BlockWhereabouts,
  KeepstoreState,
  MountRecord,
  PassStart,
  PullRequest,
  Removal,
  VerifyRequest,
} from "../../format/wire/keepstore.js";
import type { Controls, Evidence, Mark, MarkExchange } from "../../format/wire/pass.js";
import type { ReplicaBatch } from "../../format/wire/replica-records.js";
import { formatPullList, formatTrashList, type TrashBatch } from "../../format/wire/work-lists.js";
import { Endpoint } from "../../service/http/endpoint.js";

const SURVEY_TIMEOUT_MS = 15_000;
const MARKS_TIMEOUT_MS = 5000;
/** A cold volume may be silent for long while it is scanned or verified. */
const WORK_TIMEOUT_MS = 30 * 60_000;

/** A keepstore as the balancer and the catalog see it. A simulation supplies its own. */
export interface KeepstoreLink {
  readonly uuid: string;
  readonly url: string;
  /** Undefined for an Arvados keepstore, which has only the calls down to `write`. */
  state(): Promise<KeepstoreState | undefined>;
  mounts(): Promise<MountRecord[]>;
  /** MD5 blocks only, and a batch is valid until the next. Like `index`, it throws rather than ends early. */
  textIndex(mountUuid: string, prefix: string, signal: AbortSignal): AsyncIterable<ReplicaBatch>;
  /** With a mark, a list is refused unless that pass is the keepstore's latest. */
  sendTrash(batches: readonly TrashBatch[], mark: Mark | undefined): Promise<void>;
  sendPull(requests: readonly PullRequest[], mark: Mark | undefined): Promise<void>;
  /** Whether a signed locator's block is there and matches its hash, on any mount. */
  head(locator: string): Promise<boolean>;
  touch(id: BlockId): Promise<boolean>;
  untrash(id: BlockId): Promise<boolean>;
  /** Takes a signed locator. */
  read(locator: string): Promise<Buffer>;
  /** Returns how many replicas that made. */
  write(id: BlockId, bytes: Buffer, classes: readonly string[]): Promise<number>;

  index(mountUuid: string, prefix: string, signal: AbortSignal): AsyncIterable<ReplicaBatch>;
  /** When it returns, no list of an earlier pass can act there any more. */
  beginPass(start: PassStart): Promise<void>;
  /** Stops trashing and deleting until a later pass sends its lists. */
  hold(reason: string): Promise<void>;
  /** Reads each replica now, and says whether it matches its hash. */
  verify(requests: readonly VerifyRequest[]): Promise<boolean[]>;
  locate(ids: readonly BlockId[], withHistory: boolean): Promise<BlockWhereabouts[]>;
  /** Undefined for a keepstore that is Arvados's, or older than marks on volumes. */
  exchangeMarks(exchange: MarkExchange): Promise<Evidence | undefined>;
  setControls(controls: Controls & { readonly pause_changed_at?: number }): Promise<void>;
  /** It first waits for the pulls that are under way, so that none of them lands afterwards. */
  remove(removal: Removal): Promise<void>;
  /** Deletes this much of its trash before the deadline, oldest first and on the catalog's word. Returns how much went. */
  emptyTrash(bytes: number): Promise<number>;
  /** Takes whatever is now at an offline volume's place to be that volume. */
  acceptVolume(mountUuid: string): Promise<void>;
}

export function linkToKeepstore(
  { uuid, url }: { uuid: string; url: string },
  rootToken: string,
  connections: Dispatcher,
): KeepstoreLink {
  const endpoint = new Endpoint(url, rootToken, connections);
  const found = async (method: string, path: string, ...absent: string[]) =>
    (await endpoint.text(method, path).catch(ignoring("not_found", ...absent))) !== undefined;
  const command = async (method: string, path: string, json: unknown) => {
    await endpoint.text(method, `/keepsweep/v1/${path}`, { json });
  };
  const sendList = async (path: string, body: string | Readable, mark: Mark | undefined) => {
    await endpoint.text("PUT", path, { body, query: { pass: mark?.nonce } });
  };
  async function* listing(path: string, prefix: string, signal: AbortSignal): AsyncGenerator<Buffer> {
    const call = { query: { prefix }, signal, timeoutMs: WORK_TIMEOUT_MS };
    yield* (await endpoint.send("GET", path, call)).body;
  }
  const mountPath = (mountUuid: string) => `mounts/${encodeURIComponent(mountUuid)}`;

  return {
    uuid,
    url,
    async state() {
      try {
        return await endpoint.json<KeepstoreState>("GET", "/keepsweep/v1/state", { timeoutMs: SURVEY_TIMEOUT_MS });
      } catch (error) {
        // Arvados answers an unknown path with 400.
        if (hasCode(error, "malformed")) return undefined;
        throw error;
      }
    },
    mounts: async () =>
      (await endpoint.json<MountRecord[] | null>("GET", "/mounts", { timeoutMs: SURVEY_TIMEOUT_MS })) ?? [],
    textIndex: (mount, prefix, signal) => decodeTextIndex(listing(`/${mountPath(mount)}/blocks`, prefix, signal)),
    sendTrash: (batches, mark) =>
      sendList("/trash", Readable.from(formatTrashList(batches), { objectMode: false }), mark),
    sendPull: (requests, mark) => sendList("/pull", formatPullList(requests), mark),
    head: (locator) => found("HEAD", `/${locator}`, "corrupt"),
    // Our keepstores close the connection after a TOUCH, and so have a route of their own for it.
    touch: async (id) =>
      (await found("POST", `/keepsweep/v1/touch/${id}`).catch(ignoring("malformed"))) ?? found("TOUCH", `/${id}`),
    untrash: (id) => found("PUT", `/untrash/${id}`),
    read: async (locator) => buffer((await endpoint.send("GET", `/${locator}`)).body),
    async write(id, bytes, classes) {
      const headers = { "x-keep-storage-classes": classes.join(", ") };
      const reply = await endpoint.send("PUT", `/${id}`, { body: bytes, headers });
      await text(reply.body);
      return Number(reply.headers["x-keep-replicas-stored"] ?? 1);
    },
    remove: (json) => endpoint.json("POST", "/keepsweep/v1/remove", { json, timeoutMs: WORK_TIMEOUT_MS }),
    emptyTrash: (bytes) => endpoint.json("POST", "/keepsweep/v1/empty-trash", { json: { bytes }, timeoutMs: 0 }),
    index: (mount, prefix, signal) =>
      decodePackedIndex(listing(`/keepsweep/v1/${mountPath(mount)}/index`, prefix, signal)),
    beginPass: (start) => command("POST", "pass", start),
    hold: (reason) => command("PUT", "hold", { reason }),
    verify(requests) {
      const replicas = requests.map(({ id, size, mountUuid }) => ({ locator: `${id}+${size}`, mount_uuid: mountUuid }));
      return endpoint.json("POST", "/keepsweep/v1/verify", { json: { replicas }, timeoutMs: WORK_TIMEOUT_MS });
    },
    locate: (ids, history) =>
      endpoint.json("POST", "/keepsweep/v1/locate", { json: { blocks: ids.map(String), history } }),
    exchangeMarks: (json) =>
      endpoint
        .json<Evidence>("POST", "/keepsweep/v1/marks", { json, timeoutMs: MARKS_TIMEOUT_MS })
        .catch(ignoring("malformed", "not_found", "not_allowed")),
    setControls: (controls) => command("PUT", "controls", controls),
    acceptVolume: (mount) => command("POST", `${mountPath(mount)}/accept`, {}),
  };
}
