import { KeepsweepError } from "./error.js";

/** Reads lines and counted bytes from a stream. Running out is an error: every stream of ours has a terminator. */
export class ByteReader {
  readonly #chunks: AsyncIterator<Buffer>;
  #buffered: Buffer = Buffer.alloc(0);

  constructor(
    source: AsyncIterable<Buffer>,
    private readonly what: string,
  ) {
    this.#chunks = source[Symbol.asyncIterator]();
  }

  async read(count: number): Promise<Buffer> {
    if (this.#buffered.length < count) {
      const pieces = [this.#buffered];
      for (let have = this.#buffered.length; have < count; have += pieces.at(-1)?.length ?? 0) {
        pieces.push(await this.#next());
      }
      this.#buffered = Buffer.concat(pieces);
    }
    const bytes = this.#buffered.subarray(0, count);
    this.#buffered = this.#buffered.subarray(count);
    return bytes;
  }

  async readLine(maxBytes: number): Promise<string> {
    for (;;) {
      const end = this.#buffered.indexOf(0x0a);
      if (end >= 0 && end <= maxBytes) return (await this.read(end + 1)).toString("utf8", 0, end);
      if (this.#buffered.length > maxBytes) throw this.damaged(`a line is over ${maxBytes} bytes`);
      this.#buffered = Buffer.concat([this.#buffered, await this.#next()]);
    }
  }

  /** Also waits for the source to end, so that its own last check (a checksum, a clean close) counts. */
  async expectEnd(): Promise<void> {
    if (this.#buffered.length > 0 || !(await this.#chunks.next()).done) throw this.damaged("it goes on past its end");
  }

  async close(): Promise<void> {
    await this.#chunks.return?.();
  }

  damaged(problem: string): KeepsweepError {
    return new KeepsweepError("invalid", `${this.what} is damaged: ${problem}`);
  }

  async #next(): Promise<Buffer> {
    const { done, value } = await this.#chunks.next();
    if (done) throw this.damaged("it was cut short");
    return value;
  }
}
