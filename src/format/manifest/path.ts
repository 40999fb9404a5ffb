/**
 * A name or path as the bytes that a file system holds, one character for each byte. Names need not be UTF-8, so
 * ordinary text can't carry them; this form can, and still compares, splits and serves as a map key.
 */
export type BytePath = string & { readonly bytePath: unique symbol };

export function bytePath(from: string | Buffer): BytePath {
  return (typeof from === "string" ? Buffer.from(from) : from).toString("latin1") as BytePath;
}

/** The root folder. */
export const TOP = bytePath("");

export function pathBytes(path: BytePath): Buffer {
  return Buffer.from(path, "latin1");
}

/** For people: bytes that aren't UTF-8 become U+FFFD. */
export function pathText(path: BytePath): string {
  return pathBytes(path).toString();
}

export function joinPath(folder: BytePath, name: BytePath): BytePath {
  return (folder && name ? `${folder}/${name}` : folder || name) as BytePath;
}

export function parentPath(path: BytePath): BytePath {
  return path.slice(0, Math.max(0, path.lastIndexOf("/"))) as BytePath;
}

/** What is left of a path that is at or below `folder`. */
export function pathBelow(folder: BytePath, path: BytePath): BytePath {
  return (folder === TOP ? path : path.slice(folder.length + 1)) as BytePath;
}

export function isWithin(folder: BytePath, path: BytePath): boolean {
  return folder === TOP || (path.startsWith(folder) && (path.length === folder.length || path[folder.length] === "/"));
}

export function baseName(path: BytePath): BytePath {
  return path.slice(path.lastIndexOf("/") + 1) as BytePath;
}

const PLAIN = /^[!-9;-[\]-~]*$/;
const octal = (character: string) => `\\${character.charCodeAt(0).toString(8).padStart(3, "0")}`;

/** Spells a path for a manifest. UTF-8 stays literal, because Arvados's Python client reads no other form of it. */
export function escapeName(path: BytePath): string {
  if (PLAIN.test(path)) return path;
  const text = pathText(path);
  return bytePath(text) === path ? text.replace(/[^!-\uffff]|[\\:]/g, octal) : path.replace(/[^!-~]|[\\:]/g, octal);
}

/** Undefined if the name holds a raw control character or a backslash that begins no escape. */
export function unescapeName(spelled: string): BytePath | undefined {
  if (PLAIN.test(spelled)) return spelled as BytePath;
  if (/[^!-\uffff]|\\(?![0-3][0-7]{2})/.test(spelled)) return undefined;
  const byte = (_: string, digits: string) => String.fromCharCode(Number.parseInt(digits, 8));
  return bytePath(spelled).replace(/\\([0-7]{3})/g, byte) as BytePath;
}
