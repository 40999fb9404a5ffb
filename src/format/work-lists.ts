import { KeepsweepError, messageOf } from "./error.js";
import type { PullRequest, TrashRequest } from "./keepstore-state.js";
import { parseLocator, parseSizedLocator } from "./locator.js";

export const MAX_LIST_ENTRIES = 1_000_000;
const MAX_PULL_SERVERS = 1000;
const [SLICE_CHARS, SLICE_ENTRIES] = [64 * 1024, 1024];

/** `block_mtime` is past 2^53, so it is written as text here rather than through a number. */
export function formatTrashList(requests: Iterable<TrashRequest>): string {
  const [slices, entries] = [[] as string[], [] as string[]];
  let [previous, rest] = [undefined as TrashRequest | undefined, ""];
  for (const request of requests) {
    const { id, size, mtimeNs, mountUuid, reason } = request;
    if (mountUuid !== previous?.mountUuid || reason !== previous.reason) {
      rest = JSON.stringify({ mount_uuid: mountUuid, reason }).slice(1);
    }
    previous = request;
    // Joined a few at a time, so that their pieces never outlive a garbage collection.
    if (entries.length === SLICE_ENTRIES) slices.push(entries.splice(0).join(","));
    entries.push(`{"locator":"${id.name}${size === undefined ? "" : `+${size}`}","block_mtime":${mtimeNs},${rest}`);
  }
  return `[${[...slices, ...entries].join(",")}]`;
}

export function formatPullList(requests: readonly PullRequest[]): string {
  return JSON.stringify(
    requests.map(({ id, size, servers, mountUuid }) => ({
      locator: `${id.name}+${size}`,
      servers: servers.map((url) => url.replace(/\/$/, "")),
      mount_uuid: mountUuid,
    })),
  );
}

/** Lazy, so that a long list can be checked without stalling other requests. */
export function parseTrashList(text: string): Generator<TrashRequest> {
  // Quoting the mtime keeps its digits. Inside a JSON string the key's quotes would be escaped, so none matches there.
  const exact = (json: string) => json.replace(/("block_mtime"\s*:\s*)(0|[1-9]\d*)(?=\s*[,}])/g, '$1"$2"');
  return parseList(entriesOf(text, exact), "trash", ({ locator, block_mtime: mtime, mount_uuid, reason }) => {
    if (typeof mtime !== "string" || !/^\d{1,20}$/.test(mtime)) {
      throw new Error("block_mtime must be whole nanoseconds");
    }
    const { id, size } = parseLocator(String(locator));
    const known = reason === "garbage" || reason === "surplus" ? reason : undefined;
    return { id, size, mtimeNs: BigInt(mtime), mountUuid: mountOf(mount_uuid), reason: known };
  });
}

export function parsePullList(text: string): Generator<PullRequest> {
  return parseList(entriesOf(text), "pull", ({ locator, servers, mount_uuid }) => {
    const isUrl = (url: unknown) => typeof url === "string" && /^https?:\/\//.test(url) && URL.canParse(url);
    if (!Array.isArray(servers) || servers.length > MAX_PULL_SERVERS || !servers.every(isUrl)) {
      throw new Error(`servers must list at most ${MAX_PULL_SERVERS} http or https addresses`);
    }
    const { id, size } = parseSizedLocator(String(locator));
    return { id, size, servers, mountUuid: mountOf(mount_uuid) };
  });
}

function mountOf(given: unknown): string {
  if (given === undefined || given === null || typeof given === "string") return given ?? "";
  throw new Error("mount_uuid must be text");
}

/** Parses a JSON array a slice at a time. A cut that isn't between two of its entries leaves a slice that won't parse. */
function* entriesOf(text: string, prepare = (json: string) => json): Generator<unknown> {
  const between = /\}\s{0,64},(?=\s{0,64}\{)/g;
  let [start, opening] = [0, ""];
  for (between.lastIndex = SLICE_CHARS; between.test(text); between.lastIndex += SLICE_CHARS) {
    let slice: unknown[];
    try {
      slice = JSON.parse(prepare(`${opening}${text.slice(start, between.lastIndex - 1)}]`));
    } catch {
      break;
    }
    yield* slice;
    [start, opening] = [between.lastIndex, "["];
  }
  const rest: unknown = JSON.parse(prepare(opening + text.slice(start))) ?? [];
  if (!Array.isArray(rest)) throw new Error("it must be a JSON array, or null");
  yield* rest;
}

function* parseList<T>(
  entries: Iterable<unknown>,
  kind: string,
  parseEntry: (entry: Record<string, unknown>) => T,
): Generator<T> {
  let at = 0;
  try {
    for (const entry of entries) {
      if (++at > MAX_LIST_ENTRIES) throw new Error(`it may have at most ${MAX_LIST_ENTRIES} entries`);
      yield parseEntry((entry ?? {}) as Record<string, unknown>);
    }
  } catch (error) {
    if (error instanceof SyntaxError) throw new KeepsweepError("malformed", `${kind} list: it is not JSON`);
    throw new KeepsweepError("malformed", `${kind} list${at > 0 ? `, entry ${at}` : ""}: ${messageOf(error)}`);
  }
}
