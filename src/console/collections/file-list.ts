/**
 * Names and sizes from a manifest that the catalog has already checked. The full reader needs Node's hashes and buffers.
 * Paths hold one character for each byte, since a name need not be UTF-8.
 */

export interface Entry {
  readonly path: string;
  readonly isFolder: boolean;
  size: number;
  /** How many files it is or holds. */
  files: number;
}

export interface Contents {
  /** Sizes by path. */
  readonly files: Map<string, number>;
  readonly emptyFolders: Set<string>;
  readonly blocks: Set<string>;
}

const [ENCODER, DECODER] = [new TextEncoder(), new TextDecoder("utf-8", { ignoreBOM: true })];
const NOT_ASCII = /[^\0-\x7f]+/g;

const pathOf = (spelled: string) =>
  spelled
    .replace(NOT_ASCII, (text) => String.fromCharCode(...ENCODER.encode(text)))
    .replace(/\\([0-7]{3})/g, (_, digits: string) => String.fromCharCode(Number.parseInt(digits, 8)));

export const textOf = (path: string) =>
  path.replace(NOT_ASCII, (bytes) => DECODER.decode(Uint8Array.from(bytes, (byte) => byte.charCodeAt(0))));

export function readContents(manifest: string): Contents {
  const contents: Contents = { files: new Map(), emptyFolders: new Set(), blocks: new Set() };
  for (const line of manifest.split("\n")) {
    const [stream = "", ...words] = line.split(" ");
    const folder = `${pathOf(stream)}/`.slice("./".length);
    for (const word of words) {
      const [, size, name] = /^\d+:(\d+):(.+)$/s.exec(word) ?? [];
      if (name === undefined) {
        const [hash, bytes] = word.split("+");
        if (Number(bytes) > 0) contents.blocks.add(`${hash}+${bytes}`);
      } else if (pathOf(name) !== ".") {
        const path = folder + pathOf(name);
        contents.files.set(path, (contents.files.get(path) ?? 0) + Number(size));
      } else if (folder) {
        contents.emptyFolders.add(folder);
      }
    }
  }
  return contents;
}

/** What is directly in a folder, folders first. A folder's path ends with a slash, and the root's is empty. */
export function entriesIn({ files, emptyFolders }: Contents, folder: string): Entry[] {
  const entries = new Map<string, Entry>();
  function add(below: string, size: number, count: number): void {
    if (!below.startsWith(folder) || below === folder) return;
    const end = below.indexOf("/", folder.length) + 1;
    const path = end > 0 ? below.slice(0, end) : below;
    const entry = entries.get(path) ?? { path, isFolder: end > 0, size: 0, files: 0 };
    entry.size += size;
    entry.files += count;
    entries.set(path, entry);
  }
  for (const [path, size] of files) add(path, size, 1);
  for (const path of emptyFolders) add(path, 0, 0);
  return [...entries.values()].sort((a, b) => Number(b.isFolder) - Number(a.isFolder) || (a.path < b.path ? -1 : 1));
}

/** The files, in any folder, whose path has this text in it. */
export function entriesMatching({ files }: Contents, text: string): Entry[] {
  const [wanted, entries]: [string, Entry[]] = [text.toLowerCase(), []];
  for (const [path, size] of files) {
    if (textOf(path).toLowerCase().includes(wanted)) entries.push({ path, isFolder: false, size, files: 1 });
  }
  return entries;
}
