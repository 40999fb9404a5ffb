import { viewOf } from "../../base/hex.js";
import { itemAt } from "../../base/lists.js";
import { BLOCK_NAME_PATTERN, BlockId, DIGEST_BYTES } from "../block/block-id.js";
import { parseLocator, parseSizedLocator } from "../block/locator.js";
import type { PullRequest, TrashRequest } from "./keepstore.js";
import { entriesOf, ListReader } from "./list-reader.js";
import { NAME_CHARS, writeDecimal, writeMtime, writeName } from "./record-text.js";
import { RECORD_BYTES, type ReplicaBatch } from "./replica-records.js";

export const MAX_LIST_ENTRIES = 1_000_000;
const MAX_PULL_SERVERS = 1000;
const LIMITS = { entries: MAX_LIST_ENTRIES, values: 12 * MAX_LIST_ENTRIES };
const CHUNK_BYTES = 256 * 1024;
const [OPENING, MIDDLE] = ['{"locator":"', '","block_mtime":'];
/** A size and an mtime, with a plus sign. */
const MAX_NUMBER_CHARS = 31;

/** Replicas on one mount that are to go for one reason. */
export interface TrashBatch extends ReplicaBatch, Pick<TrashRequest, "mountUuid" | "reason"> {}

/** JSON, in chunks. It is written straight from the records: a string for each would cost more than planning them did. */
export function* formatTrashList(batches: Iterable<TrashBatch>): Generator<Buffer> {
  const [first, next, middle] = [fixedText(`[${OPENING}`), fixedText(`,${OPENING}`), fixedText(MIDDLE)];
  let [text, end, opening] = [viewOf(Buffer.alloc(0)), 0, first];
  const written = () => Buffer.from(text.buffer, 0, end);
  for (const { hash, records, mountUuid, reason } of batches) {
    const closing = fixedText(`,${JSON.stringify({ mount_uuid: mountUuid, reason }).slice(1)}`);
    const entryBytes = next.room + NAME_CHARS[hash] + MAX_NUMBER_CHARS + middle.room + closing.room;
    const [view, sizeAt] = [viewOf(records), DIGEST_BYTES[hash]];
    for (let at = 0; at < records.length; at += RECORD_BYTES[hash]) {
      if (end + entryBytes > text.byteLength) {
        if (end > 0) yield written();
        [text, end] = [viewOf(Buffer.allocUnsafeSlow(Math.max(CHUNK_BYTES, entryBytes))), 0];
      }
      end = writeName(text, writeFixed(text, end, opening), hash, view, at);
      text.setUint8(end, 0x2b);
      end = writeFixed(text, writeDecimal(text, end + 1, view.getUint32(at + sizeAt, true)), middle);
      end = writeFixed(text, writeMtime(text, end, view, at + sizeAt + 4), closing);
      opening = next;
    }
  }
  if (end > 0) yield written();
  yield Buffer.from(opening === first ? "[]" : "]");
}

type Fixed = ReturnType<typeof fixedText>;

/** Text that is copied four bytes at a time, and so needs `room` for a little more than its length. */
function fixedText(text: string) {
  const bytes = Buffer.from(text);
  const room = 4 * Math.ceil(bytes.length / 4);
  return { words: viewOf(Buffer.concat([bytes], room)), length: bytes.length, room };
}

function writeFixed(text: DataView, to: number, { words, length }: Fixed): number {
  for (let at = 0; at < length; at += 4) text.setInt32(to + at, words.getInt32(at, true), true);
  return to + length;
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

export const readTrashList = (onEntry: (request: TrashRequest) => void) =>
  new ListReader("trash list", LIMITS, parseTrashSlice, onEntry);

export const readPullList = (onEntry: (request: PullRequest) => void) =>
  new ListReader("pull list", LIMITS, parsePullSlice, onEntry);

/** An entry as both balancers write it, with another after it or the end of the list. */
const USUAL_TRASH_ENTRY = `\\{"locator":"(${BLOCK_NAME_PATTERN})(?:\\+(\\d{1,15}))?","block_mtime":([1-9]\\d{0,19}),"mount_uuid":"([\\w-]*)"(?:,"reason":"(garbage|surplus)")?\\}(?:,(?=\\{)|(?=\\]))`;

function* parseTrashSlice(json: string): Generator<TrashRequest> {
  const usual = new RegExp(USUAL_TRASH_ENTRY, "y");
  let [end, mountUuid] = [1, ""];
  usual.lastIndex = end;
  for (let match = json[0] === "[" && usual.exec(json); match; match = usual.exec(json)) {
    if (match[4] !== mountUuid) mountUuid = itemAt(match, 4);
    const size = match[2] === undefined ? undefined : Number(match[2]);
    const reason = match[5] === undefined ? undefined : match[5] === "garbage" ? "garbage" : "surplus";
    yield { id: BlockId.parse(itemAt(match, 1)), size, mtimeNs: BigInt(itemAt(match, 3)), mountUuid, reason };
    end = usual.lastIndex;
  }
  yield* parseAnyTrashSlice(end > 1 ? `[${json.slice(end)}` : json);
}

function* parseAnyTrashSlice(json: string): Generator<TrashRequest> {
  // Quoting the mtime keeps its digits. Inside a JSON string the key's quotes would be escaped, so none matches there.
  const exact = json.replace(/("block_mtime"\s*:\s*)(0|[1-9]\d*)(?=\s*[,}])/g, '$1"$2"');
  for (const { locator, block_mtime: mtime, mount_uuid, reason } of entriesOf(exact)) {
    if (typeof mtime !== "string" || !/^\d{1,20}$/.test(mtime)) {
      throw new Error("block_mtime must be whole nanoseconds");
    }
    const { id, size } = parseLocator(String(locator));
    const known = reason === "garbage" || reason === "surplus" ? reason : undefined;
    yield { id, size, mtimeNs: BigInt(mtime), mountUuid: mountOf(mount_uuid), reason: known };
  }
}

function* parsePullSlice(json: string): Generator<PullRequest> {
  const isUrl = (url: unknown) => typeof url === "string" && /^https?:\/\//.test(url) && URL.canParse(url);
  for (const { locator, servers, mount_uuid } of entriesOf(json)) {
    if (!Array.isArray(servers) || servers.length > MAX_PULL_SERVERS || !servers.every(isUrl)) {
      throw new Error(`servers must list at most ${MAX_PULL_SERVERS} http or https addresses`);
    }
    const { id, size } = parseSizedLocator(String(locator));
    yield { id, size, servers, mountUuid: mountOf(mount_uuid) };
  }
}

function mountOf(given: unknown): string {
  if (given === undefined || given === null || typeof given === "string") return given ?? "";
  throw new Error("mount_uuid must be text");
}
