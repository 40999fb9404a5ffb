import { createCipheriv, createHash } from "node:crypto";
import {
  closeSync,
  createReadStream,
  mkdirSync,
  mkdtempSync,
  openSync,
  readdirSync,
  rmSync,
  writeFileSync,
  writeSync,
} from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { onTestFinished } from "vitest";

export const MIB = 2 ** 20;

/** Paths here have one character for each byte, so that they can hold what isn't UTF-8. */
export const rawPath = (text: string) => Buffer.from(text).toString("latin1");
const below = (root: string, path: string) => Buffer.from(`${rawPath(root)}/${path}`, "latin1");

/** A folder that is removed when the test ends. */
export function scratchFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), "keepsweep-tree-"));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Bytes that never repeat, the same for the same seed. */
export function noise(size: number, seed: string): Buffer {
  return createCipheriv("aes-256-ctr", createHash("sha256").update(seed).digest(), Buffer.alloc(16)).update(
    Buffer.alloc(size),
  );
}

export function writeNoise(path: string, size: number, seed: string): void {
  const file = openSync(path, "w");
  for (let at = 0; at < size; at += 8 * MIB) writeSync(file, noise(Math.min(8 * MIB, size - at), `${seed} ${at}`));
  closeSync(file);
}

/** A path that ends in a slash is a folder. */
export function makeTree(files: Record<string, string | Buffer>, root = scratchFolder()): string {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(below(root, path.slice(0, path.lastIndexOf("/") + 1)), { recursive: true });
    if (!path.endsWith("/")) writeFileSync(below(root, path), content);
  }
  return root;
}

export async function digestFile(path: string | Buffer): Promise<string> {
  const hasher = createHash("sha256");
  for await (const chunk of createReadStream(path)) hasher.update(chunk);
  return hasher.digest("hex");
}

/** A line for each folder and each regular file, with its SHA-256. Equal for two trees exactly when a copy is faithful. */
export async function digestTree(root: string, folder = ""): Promise<string[]> {
  const lines: string[] = [];
  for (const entry of readdirSync(below(root, folder), { withFileTypes: true, encoding: "latin1" })) {
    const path = folder + entry.name;
    if (entry.isDirectory()) lines.push(`${path}/`, ...(await digestTree(root, `${path}/`)));
    else if (entry.isFile()) lines.push(`${path} ${await digestFile(below(root, path))}`);
  }
  return lines.sort();
}

export interface StoredReplica {
  readonly volume: string;
  readonly hex: string;
  readonly trashed: boolean;
}

/** The blocks in directory volumes, as the files show them. */
export function replicasInFolders(roots: string[]): StoredReplica[] {
  return roots.flatMap((volume) =>
    readdirSync(volume, { recursive: true }).flatMap((path) => {
      const [, hex, trash] = /^[0-9a-f]{3}\/([0-9a-f]{32,64})(\.trash\.\d+)?$/.exec(path) ?? [];
      return hex ? [{ volume, hex, trashed: Boolean(trash) }] : [];
    }),
  );
}
