import type { Writable } from "node:stream";
import { pipeline } from "node:stream/promises";
import type { Dispatcher } from "undici";
import { formatBytes } from "../base/bytes.js";
import { KeepsweepError, messageOf } from "../base/error.js";
import { normalizeUrl } from "../base/url.js";
import { formatLocator, parseSizedLocator } from "../format/block/locator.js";
import { pathBytes, pathText } from "../format/manifest/path.js";
import { openConnections, type TlsTrust } from "../service/http/endpoint.js";
import { Bundles } from "./api/bundles.js";
import type { Collections } from "./api/collections.js";
import { Explain } from "./api/explain.js";
import { withLease } from "./api/lease.js";
import { Retention } from "./api/retention.js";
import { Runs } from "./api/runs.js";
import { Space } from "./api/space.js";
import type { Workspaces } from "./api/workspaces.js";
import { download, type GetOptions } from "./get/download.js";
import type { GetResult } from "./get/failures.js";
import { type ByteRange, streamFile } from "./get/file-range.js";
import { CollectionReader, select, selectFile } from "./get/reading.js";
import { type PutOptions, type PutResult, put } from "./put/put.js";
import type { Source } from "./put/sources.js";
import { type BlockOptions, chooseHash, choosePlacement, Session } from "./session.js";
import {
  previewSnapshot,
  type SnapshotOptions,
  type SnapshotPreview,
  type SnapshotResult,
  snapshot,
} from "./snapshot/snapshot.js";
import { identify, refuseOversize } from "./transfer/blocks.js";

const MAX_READ_FILE_BYTES = 1024 ** 3;

export interface KeepsweepOptions {
  /** The catalog's address. Several are equal servers, tried in turn. */
  readonly url: string | readonly string[];
  readonly token: string;
  /** The default is to trust the certificates that Node does. */
  readonly tls?: TlsTrust;
}

export interface FileEntry {
  readonly type: "file" | "folder";
  /** Bytes that aren't UTF-8 show as U+FFFD. */
  readonly path: string;
  /** The exact name, which any method that takes a path accepts too. */
  readonly pathBytes: Buffer;
  readonly size: number;
}

export interface ReadOptions extends ByteRange {
  readonly signal?: AbortSignal;
}

/**
 * A client of one cluster. Every expected failure is a `KeepsweepError`.
 * @example
 * const keep = new Keepsweep({ url: "http://127.0.0.1:25100/", token });
 */
export class Keepsweep {
  readonly collections: Collections;
  readonly workspaces: Workspaces;
  readonly retention: Retention;
  readonly bundles: Bundles;
  readonly runs: Runs;
  readonly explain: Explain;
  readonly space: Space;
  readonly #connections: Dispatcher;
  readonly #session: Session;

  constructor({ url, token, tls }: KeepsweepOptions) {
    const [urls, secret] = [checkUrls(url), checkToken(token)];
    this.#connections = openConnections(tls);
    this.#session = new Session(urls, secret, this.#connections);
    this.collections = this.#session.collections;
    this.workspaces = this.#session.workspaces;
    this.retention = new Retention(this.#session.catalog, this.collections);
    this.bundles = new Bundles(this.#session.catalog, this.collections);
    this.space = new Space(this.#session.catalog);
    this.explain = new Explain(this.#session.catalog, this.collections);
    this.runs = new Runs(this.#session.catalog);
  }

  /**
   * Stores files, folders and streams as one collection.
   * @example
   * const { collection } = await keep.put(["photos", { name: "note.txt", content: "June" }], { name: "holiday" });
   */
  put(sources: Source | readonly Source[], options: PutOptions = {}): Promise<PutResult> {
    return put(this.#session, [sources].flat(), options);
  }

  /**
   * Stores a folder or a file with its modes, times and links. It reads only what has changed since the last snapshot
   * of its series. What can't be read is left out, and the snapshot is saved all the same.
   * @example
   * const { collection, leftOut } = await keep.snapshot("/home/ann", { series: "home", exclude: [".cache/"] });
   */
  snapshot(path: string, options: SnapshotOptions = {}): Promise<SnapshotResult> {
    return snapshot(this.#session, path, options);
  }

  /**
   * Tells what `snapshot` would read, and stores nothing.
   * @example
   * for (const { change, path } of (await keep.previewSnapshot("/home/ann")).toRead) console.log(change, path);
   */
  previewSnapshot(path: string, options: SnapshotOptions = {}): Promise<SnapshotPreview> {
    return previewSnapshot(this.#session, path, options);
  }

  /**
   * Writes a collection, or a part of it, to a local folder or file. If some files are damaged it writes the others,
   * and then fails with an `IncompleteGetError`.
   * @example
   * await keep.get("home@latest", "restored", { path: "Documents" });
   */
  get(id: string, destination: string, options: GetOptions = {}): Promise<GetResult> {
    return this.#reading(id, (reader) => download(reader, destination, options));
  }

  /**
   * A file of up to 1 GiB, or a range of any file.
   * @example
   * const firstKilobyte = await keep.readFile(uuid, "logs/today.txt", { end: 1000 });
   */
  readFile(id: string, path: string | Buffer, options: ReadOptions = {}): Promise<Buffer> {
    return this.#reading(id, async (reader) => {
      const file = selectFile(reader.record, path);
      const size = Math.min(options.end ?? file.size, file.size) - (options.start ?? 0);
      if (size > MAX_READ_FILE_BYTES) {
        throw new KeepsweepError("too_large", `${formatBytes(size)} is too much for readFile: use pipeFile or get`);
      }
      const bytes = Buffer.alloc(Math.max(0, size));
      let at = 0;
      for await (const chunk of streamFile(reader, file, options, options.signal)) at += chunk.copy(bytes, at);
      return bytes;
    });
  }

  /**
   * Writes a file of any size, or a range of it, to a stream, and ends the stream.
   * @example
   * await keep.pipeFile(uuid, "disk.img", createWriteStream("copy.img"));
   */
  pipeFile(id: string, path: string | Buffer, output: Writable, options: ReadOptions = {}): Promise<void> {
    const { signal } = options;
    return this.#reading(id, (reader) =>
      pipeline(streamFile(reader, selectFile(reader.record, path), options, signal), output, { signal }),
    );
  }

  /**
   * The files and the empty folders at or below `path`, in byte order. Listing is no use of a version.
   * @example
   * for (const { path, size } of await keep.listFiles(uuid, "logs")) console.log(size, path);
   */
  async listFiles(id: string, path?: string | Buffer, query: { include_trash?: boolean } = {}): Promise<FileEntry[]> {
    const record = await this.collections.get(id, { ...query, select: ["uuid", "unsigned_manifest_text"] });
    const { files, folders } = select({ ...record, manifest_text: record.unsigned_manifest_text }, path);
    return [...files.keys(), ...folders].sort().map((found) => ({
      type: files.has(found) ? "file" : "folder",
      path: pathText(found),
      pathBytes: pathBytes(found),
      size: files.get(found)?.size ?? 0,
    }));
  }

  /**
   * Resolves to a signed locator. The block is collected unless a collection is saved with it before that expires.
   * @example
   * const locator = await keep.putBlock("foo");
   * await keep.collections.create({ manifest_text: `. ${locator} 0:3:foo.txt\n` });
   */
  async putBlock(data: Uint8Array | string, options: BlockOptions & { signal?: AbortSignal } = {}): Promise<string> {
    const bytes = typeof data === "string" ? Buffer.from(data) : data;
    refuseOversize(bytes.length);
    const cluster = await this.#session.cluster();
    const id = await identify(bytes, chooseHash(cluster, options));
    return formatLocator(await cluster.blocks.write(id, bytes, choosePlacement(cluster, options), options.signal));
  }

  /**
   * Reads a block, and checks it against its hash.
   * @example
   * const bytes = await keep.getBlock(await keep.putBlock("foo"));
   */
  async getBlock(signedLocator: string, { signal }: { signal?: AbortSignal } = {}): Promise<Buffer> {
    const locator = parseSizedLocator(signedLocator.trim());
    refuseOversize(locator.size);
    const { blocks } = await this.#session.cluster();
    return blocks.read({ locator, offset: 0, size: locator.size }, Buffer.alloc(locator.size), signal);
  }

  /**
   * Closes the connections. Operations under way fail.
   * @example
   * await keep.put("photos").finally(() => keep.close());
   */
  async close(): Promise<void> {
    await this.#connections.destroy();
  }

  /** Every read of a collection's content begins and ends here. */
  async #reading<T>(given: string, read: (reader: CollectionReader) => Promise<T>): Promise<T> {
    const { blocks } = await this.#session.cluster();
    // Once, so that the lease and the read can't get different snapshots.
    const id = await this.collections.resolve(given);
    return withLease(this.retention, id, async () =>
      read(new CollectionReader(await this.collections.get(id), this.collections, blocks)),
    );
  }
}

function checkUrls(url: KeepsweepOptions["url"]): string[] {
  try {
    return [url].flat().map((one) => normalizeUrl(String(one)));
  } catch (error) {
    throw new KeepsweepError("invalid", messageOf(error));
  }
}

function checkToken(token: string | undefined): string {
  const trimmed = token?.trim() ?? "";
  if (/^[!-~]+$/.test(trimmed)) return trimmed;
  throw new KeepsweepError("invalid", "the token is empty, or holds a space or an unusual character: copy it again");
}
