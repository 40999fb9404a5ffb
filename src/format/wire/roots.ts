import { ByteReader } from "../../base/byte-reader.js";
import { KeepsweepError } from "../../base/error.js";

const FORMAT = 1;
const MAX_LINE_BYTES = 64 * 1024;
const MAX_MANIFEST_BYTES = 1024 * 1024 * 1024;

/** A manifest that protects its blocks, and how it wants them kept. */
export interface Root {
  /** The collection's or the version's UUID. */
  readonly uuid: string;
  readonly portableDataHash: string;
  readonly released: boolean;
  readonly replication: number;
  readonly classes: readonly string[];
  /** What the catalog last recorded, so that only changes are written back. */
  readonly confirmedReplication: number | null;
  readonly confirmedClasses: readonly string[];
  readonly manifest: Buffer;
}

/** Ends a stream that has given every sound root of a damaged catalog. They are good for healing, and no more. */
export class RootsIncomplete extends KeepsweepError {
  constructor(readonly damage: string) {
    super("failed", `the catalog is damaged (${damage}): run \`keepsweep check\``);
  }
}

/** A format line; for each root a JSON line, then its manifest; and last a line with the count, or with the damage. */
export async function* encodeRoots(batches: AsyncIterable<Root[]>): AsyncGenerator<Buffer> {
  const line = (value: object) => Buffer.from(`${JSON.stringify(value)}\n`);
  let count = 0;
  // Held back until the source has answered, so that its refusal can still be an error reply with a reason.
  const unsent = [line({ format: FORMAT })];
  try {
    for await (const roots of batches) {
      count += roots.length;
      const pieces = roots.flatMap(({ manifest, ...header }) => [
        line({ ...header, bytes: manifest.length }),
        manifest,
      ]);
      if (pieces.length > 0) yield Buffer.concat([...unsent.splice(0), ...pieces]);
    }
    yield Buffer.concat([...unsent, line({ count })]);
  } catch (error) {
    if (!(error instanceof RootsIncomplete)) throw error;
    yield Buffer.concat([...unsent, line({ damage: error.damage })]);
  }
}

/** Ends normally only if the stream was whole. */
export async function* decodeRoots(source: AsyncIterable<Buffer>): AsyncGenerator<Root[]> {
  const reader = new ByteReader(source, "the stream of roots");
  const nextLine = async () => {
    const text = await reader.readLine(MAX_LINE_BYTES);
    try {
      return { ...JSON.parse(text) };
    } catch {
      throw reader.damaged("a line is not JSON");
    }
  };
  try {
    if ((await nextLine()).format !== FORMAT) throw reader.damaged("its format is unknown: upgrade the balancer");
    for (let count = 0; ; count++) {
      const { bytes, ...header } = await nextLine();
      if ("damage" in header) throw new RootsIncomplete(String(header.damage));
      if ("count" in header) {
        if (header.count !== count) throw reader.damaged(`it holds ${count} roots, and says ${header.count}`);
        return await reader.expectEnd();
      }
      const sized = Number.isInteger(bytes) && bytes >= 0 && bytes <= MAX_MANIFEST_BYTES;
      if (!sized || !(header.replication >= 1) || !Array.isArray(header.classes)) {
        throw reader.damaged("a root is malformed");
      }
      yield [{ ...header, manifest: await reader.read(bytes) }];
    }
  } finally {
    await reader.close();
  }
}
