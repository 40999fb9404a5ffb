import { hash } from "node:crypto";

/** Storage as the model sees it: behind every keepstore's back. Blocks are named by their hex digest. */
export interface Device {
  full: boolean;
  /** Whether a read would give this block's true bytes. */
  hasIntact(hex: string): boolean;
  live(): string[];
  trashed(): string[];
  rot(hex: string): void;
  /** The text of its note with the catalog's marks. */
  readonly note: string | undefined;
}

export interface Stored {
  readonly bytes: Buffer;
  readonly mtimeNs: bigint;
  readonly unreadable?: boolean;
}

/** The files of one block. */
export interface Files {
  readonly live?: Stored;
  readonly trash: readonly (Stored & { readonly deadlineMs: number })[];
  readonly aside?: Stored;
}

const NO_FILES: Files = { trash: [] };
/** A filesystem writes its journal this often, asked or not. */
const FLUSH_MS = 5000;
const ROTTEN = Buffer.from("rotten");

export const matches = (hex: string, bytes: Buffer | undefined) =>
  bytes !== undefined && hash(hex.length === 32 ? "md5" : "sha256", bytes) === hex;

export const rotten = (bytes: Buffer) => Buffer.concat([ROTTEN, bytes], bytes.length);

let disks = 0;

export class Disk implements Device {
  marker: string | undefined;
  note: string | undefined;
  readonly name = `disk${++disks}`;
  /** Names on this disk that lead to another's files, as a bind mount would. */
  readonly aliases = new Map<string, Disk>();
  full = false;
  readonly files = new Map<string, Files>();
  /** What a power cut would bring back. */
  readonly #unsynced = new Map<string, { before: Files; atMs: number }>();

  constructor(
    private readonly now: () => number,
    private readonly onChange: (hex: string, before: Files, after: Files) => void = () => {},
  ) {}

  of(hex: string): Files {
    return this.files.get(hex) ?? NO_FILES;
  }

  change(hex: string, change: Partial<Files>): void {
    const before = this.of(hex);
    if (!this.#isAtRisk(hex)) this.#unsynced.set(hex, { before, atMs: this.now() });
    this.#set(hex, { ...before, ...change });
  }

  sync(hex: string): void {
    this.#unsynced.delete(hex);
  }

  /** Undoes what was not synced, and returns for how many blocks. */
  cutPower(): number {
    const undone = [...this.#unsynced].filter(([hex]) => this.#isAtRisk(hex));
    this.#unsynced.clear();
    for (const [hex, { before }] of undone) this.#set(hex, before);
    return undone.length;
  }

  plant(hex: string, bytes: Buffer, mtimeNs: bigint): void {
    this.files.set(hex, { ...this.of(hex), live: { bytes, mtimeNs } });
    this.sync(hex);
  }

  hasIntact(hex: string): boolean {
    const { live } = this.of(hex);
    return !live?.unreadable && matches(hex, live?.bytes);
  }

  live(): string[] {
    return [...this.files.keys()].filter((hex) => this.of(hex).live);
  }

  trashed(): string[] {
    return [...this.files.keys()].filter((hex) => this.of(hex).trash.length > 0);
  }

  rot(hex: string): void {
    const { bytes, mtimeNs } = this.of(hex).live;
    this.plant(hex, rotten(bytes), mtimeNs);
  }

  truncate(hex: string): void {
    const { bytes, mtimeNs } = this.of(hex).live;
    this.plant(hex, bytes.subarray(0, bytes.length >> 1), mtimeNs);
  }

  setReadable(hex: string, readable: boolean): void {
    const { live, trash, aside } = this.of(hex);
    const marked = (file) => file && { ...file, unreadable: !readable };
    this.files.set(hex, { live: marked(live), trash: readable ? trash.map(marked) : trash, aside });
    this.sync(hex);
  }

  #isAtRisk(hex: string): boolean {
    return (this.#unsynced.get(hex)?.atMs ?? 0) > this.now() - FLUSH_MS;
  }

  #set(hex: string, files: Files): void {
    const before = this.of(hex);
    this.files.set(hex, files);
    this.onChange(hex, before, files);
  }
}
