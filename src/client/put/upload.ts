import { addAbortSignal, Readable } from "node:stream";
import pLimit from "p-limit";
import { KeepsweepError } from "../../base/error.js";
import type { BlockId, HashName } from "../../format/block/block-id.js";
import { MAX_BLOCK_BYTES } from "../../format/block/block-id.js";
import type { SizedLocator } from "../../format/block/locator.js";
import type { ManifestFile, ManifestTree } from "../../format/manifest/tree.js";
import { writeManifest } from "../../format/manifest/writer.js";
import { identify } from "../transfer/blocks.js";
import { cannot } from "../transfer/local-file.js";
import { FILES_AT_ONCE, inParallel, Lanes, type TransferOptions } from "../transfer/parallel.js";
import type { BlockWriter } from "./block-writer.js";
import { type BlockPlan, planBlocks } from "./packing.js";
import type { SourceStream, Survey } from "./sources.js";

export interface UploadSetting extends TransferOptions {
  readonly writer: BlockWriter;
  readonly hash: HashName;
}

/** Turns a survey into stored blocks and a signed manifest. */
export class Upload {
  reusedBytes = 0;
  readonly #tree: ManifestTree;
  readonly #lanes: Lanes;
  readonly #totalBytes: number | undefined;
  /** Every block so far, with the plan that would make it again. A stream's blocks have none. */
  readonly #plans = new Map<string, BlockPlan | undefined>();
  #doneBytes = 0;

  constructor(
    private readonly survey: Survey,
    private readonly setting: UploadSetting,
  ) {
    const files = survey.files.map(({ path, size }): ManifestFile => ({ path, size, extents: [] }));
    this.#tree = { files: new Map(files.map((file) => [file.path, file])), folders: new Set(survey.emptyFolders) };
    this.#lanes = new Lanes(setting.signal);
    this.#totalBytes = survey.streams.length > 0 ? undefined : files.reduce((sum, { size }) => sum + size, 0);
  }

  /** Writes the blocks, then calls `save`, and again if the catalog refuses blocks that can be written again. */
  async run<T>(save: (manifest: string) => Promise<T>): Promise<T> {
    const { writer, signal } = this.setting;
    this.#advance(0);
    await this.#lanes.each(planBlocks(this.survey.files), (plan, buffer) => this.#storePlan(plan, buffer));
    for (const stream of this.survey.streams) await this.#storeStream(stream);
    return writer.save(
      () => save(writeManifest(this.#tree, writer.signed)),
      (lost) => this.#lanes.each(lost, ({ id }, buffer) => this.#writeAgain(id, buffer)),
      signal,
    );
  }

  async #storePlan(plan: BlockPlan, buffer: Buffer): Promise<void> {
    const data = await fill(plan, buffer);
    if (data.length === 0) return;
    const locator = await this.#store(data, plan);
    for (const { file, position, offset, size } of plan.pieces) {
      const { extents } = this.#tree.files.get(file.path) as ManifestFile;
      // Blocks finish in any order.
      if (size > 0) extents[position / MAX_BLOCK_BYTES] = { locator, offset, size };
    }
  }

  async #storeStream(stream: SourceStream): Promise<void> {
    const file: ManifestFile = { path: stream.path, size: 0, extents: [] };
    const cutter = new BlockCutter(stream.open(), this.#lanes.signal);
    this.#tree.files.set(file.path, file);
    await this.#lanes.each(cutter.turns(), async (turn, buffer) => {
      const data = await cutter.fill(buffer).catch(cannot("read", stream.path));
      if (data.length === 0) return;
      file.size += data.length;
      file.extents[turn] = { locator: await this.#store(data, undefined), offset: 0, size: data.length };
    });
  }

  /** Resolves to the bare locator. The writer keeps the signed one. */
  async #store(data: Buffer, plan: BlockPlan | undefined): Promise<SizedLocator> {
    const id = await identify(data, this.setting.hash);
    const isRepeat = this.#plans.has(id.name);
    this.#plans.set(id.name, plan ?? this.#plans.get(id.name));
    const wasSent = !isRepeat && (await this.setting.writer.store(id, data, this.#lanes.signal));
    if (!wasSent) this.reusedBytes += data.length;
    this.#advance(data.length);
    return { id, size: data.length, hints: [] };
  }

  async #writeAgain(id: BlockId, buffer: Buffer): Promise<void> {
    const plan = this.#plans.get(id.name);
    if (plan) return this.setting.writer.write(id, await fill(plan, buffer), this.#lanes.signal);
    throw new KeepsweepError(
      "failed",
      "a block was reclaimed or its signature expired before the collection was saved, and a pipe can't be read twice: run this again",
    );
  }

  #advance(bytes: number): void {
    this.#doneBytes += bytes;
    this.setting.onProgress?.({ doneBytes: this.#doneBytes, totalBytes: this.#totalBytes });
  }
}

async function fill(plan: BlockPlan, buffer: Buffer): Promise<Buffer> {
  await inParallel(plan.pieces, FILES_AT_ONCE, ({ file, position, offset, size }) =>
    file.read(buffer.subarray(offset, offset + size), position),
  );
  return buffer.subarray(0, plan.size);
}

/** Cuts a stream into full blocks and a last, shorter one. Calls to `fill` are served in their order. */
class BlockCutter {
  readonly #chunks: AsyncIterator<Uint8Array | string>;
  readonly #inOrder = pLimit(1);
  #rest: Uint8Array = new Uint8Array();
  #ended = false;

  constructor(content: AsyncIterable<Uint8Array>, signal: AbortSignal) {
    // A pipe may be silent for ever, and an abort must not wait for it.
    this.#chunks = (content instanceof Readable ? addAbortSignal(signal, content) : content)[Symbol.asyncIterator]();
  }

  *turns(): Generator<number> {
    for (let turn = 0; !this.#ended; turn++) yield turn;
  }

  fill(buffer: Buffer): Promise<Buffer> {
    return this.#inOrder(async () => {
      let length = 0;
      while (length < buffer.length && !this.#ended) {
        if (this.#rest.length === 0) await this.#pull();
        const taken = this.#rest.subarray(0, buffer.length - length);
        buffer.set(taken, length);
        length += taken.length;
        this.#rest = this.#rest.subarray(taken.length);
      }
      return buffer.subarray(0, length);
    });
  }

  async #pull(): Promise<void> {
    const { done, value } = await this.#chunks.next();
    if (done) this.#ended = true;
    else this.#rest = typeof value === "string" ? Buffer.from(value) : value;
  }
}
