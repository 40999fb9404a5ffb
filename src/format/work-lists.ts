import { KeepsweepError, messageOf } from "./error.js";
import type { PullRequest, TrashRequest } from "./keepstore-state.js";
import { parseLocator, parseSizedLocator } from "./locator.js";

export const MAX_LIST_ENTRIES = 1_000_000;
const MAX_PULL_SERVERS = 1000;

/** `block_mtime` is past 2^53, so it is written as text here rather than through a number. */
export function formatTrashList(requests: readonly TrashRequest[]): string {
  const entries = requests.map(({ id, size, mtimeNs, mountUuid, reason }) => {
    const rest = JSON.stringify({ mount_uuid: mountUuid, reason }).slice(1);
    return `{"locator":"${id.name}${size === undefined ? "" : `+${size}`}","block_mtime":${mtimeNs},${rest}`;
  });
  return `[${entries.join(",")}]`;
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
  const exact = text.replace(/("block_mtime"\s*:\s*)(0|[1-9]\d*)(?=\s*[,}])/g, '$1"$2"');
  return parseList(exact, "trash", ({ locator, block_mtime: mtime, mount_uuid, reason }) => {
    if (typeof mtime !== "string" || !/^\d{1,20}$/.test(mtime))
      throw new Error("block_mtime must be whole nanoseconds");
    const { id, size } = parseLocator(String(locator));
    const known = reason === "garbage" || reason === "surplus" ? reason : undefined;
    return { id, size, mtimeNs: BigInt(mtime), mountUuid: mountOf(mount_uuid), reason: known };
  });
}

export function parsePullList(text: string): Generator<PullRequest> {
  return parseList(text, "pull", ({ locator, servers, mount_uuid }) => {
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

function* parseList<T>(text: string, kind: string, parseEntry: (entry: Record<string, unknown>) => T): Generator<T> {
  let at = 0;
  try {
    const entries: unknown = JSON.parse(text) ?? [];
    if (!Array.isArray(entries)) throw new Error("it must be a JSON array, or null");
    if (entries.length > MAX_LIST_ENTRIES) throw new Error(`it may have at most ${MAX_LIST_ENTRIES} entries`);
    for (const entry of entries) {
      at++;
      yield parseEntry(entry ?? {});
    }
  } catch (error) {
    const problem = error instanceof SyntaxError ? "it is not JSON" : messageOf(error);
    throw new KeepsweepError("malformed", `${kind} list${at > 0 ? `, entry ${at}` : ""}: ${problem}`);
  }
}
