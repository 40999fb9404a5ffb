import { rm } from "node:fs/promises";
import { hasCode, messageOf } from "../../base/error.js";
import type { Logger } from "../../service/log.js";
import { type Database, openLevel } from "../../service/storage/level.js";
import { parseVersioned } from "../../service/storage/state-file.js";

interface Options {
  readonly folder: string;
  readonly format: number;
  /** Its contents can be made again, so after any trouble it starts empty. */
  readonly rebuildable: boolean;
}

/** A Level database that a keepstore can do without, so that a full or failing disk never stops collection. */
export class DisposableLevel {
  /** Changes whenever writes may have been lost. */
  generation = 0;
  /** Why it is out of order. */
  failure: string | undefined;
  #database: Database | undefined;
  #mending: Promise<void> | undefined;
  #closed = false;

  private constructor(
    private readonly options: Options,
    private readonly log: Logger,
  ) {}

  /** Throws only if another process has it open, or if it has a newer format and can't be rebuilt. */
  static async open(options: Options, log: Logger): Promise<DisposableLevel> {
    const level = new DisposableLevel(options, log);
    try {
      await level.#open();
    } catch (error) {
      if (hasCode(error, "unavailable") || (hasCode(error, "invalid") && !options.rebuildable)) throw error;
      level.#fail(error);
      await level.mend();
    }
    return level;
  }

  get isOpen(): boolean {
    return this.#database !== undefined && !this.failure;
  }

  /** Undefined if the database is out of order, or the work put it so. */
  async attempt<T>(work: (database: Database) => Promise<T>): Promise<T | undefined> {
    try {
      return this.#database && !this.failure ? await work(this.#database) : undefined;
    } catch (error) {
      this.#fail(error);
      return undefined;
    }
  }

  /** Tries to bring it back into order. */
  async mend(): Promise<void> {
    if (!this.failure || this.#closed) return;
    this.#mending ??= (async () => {
      await this.#database?.close();
      if (this.options.rebuildable) await rm(this.options.folder, { recursive: true, force: true });
      await this.#open();
      this.failure = undefined;
      this.generation++;
    })()
      .catch((error) => this.#fail(error))
      .finally(() => {
        this.#mending = undefined;
      });
    await this.#mending;
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#mending;
    await this.#database?.close();
  }

  async #open(): Promise<void> {
    const { folder, format, rebuildable } = this.options;
    const database = await openLevel(folder, { compression: !rebuildable, repair: !rebuildable });
    try {
      const stored = await database.get("format");
      const found = stored && parseVersioned<{ format: number }>(stored.toString(), folder, format).format;
      if (found && found < format && rebuildable) await database.clear();
      if (found !== format) await database.put("format", Buffer.from(JSON.stringify({ format })));
    } catch (error) {
      await database.close();
      throw error;
    }
    this.#database = database;
  }

  #fail(error: unknown): void {
    if (!this.failure && !this.#closed) {
      this.log.warn({ folder: this.options.folder, error: messageOf(error) }, "going on without this database");
    }
    this.failure = messageOf(error);
    this.generation++;
  }
}
