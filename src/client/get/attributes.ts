import { fchmodSync, fchownSync, fstatSync, futimesSync, lchownSync, lutimesSync, type Stats } from "node:fs";
import { hasCode } from "../../base/error.js";
import { type BytePath, pathBytes } from "../../format/manifest/path.js";
import type { Attributes } from "../../format/snapshot/listing.js";

const [SET_UID, SET_GID] = [0o4000, 0o2000];

/** How far a snapshot's metadata is trusted. */
export interface Trust {
  /** Give a snapshot's files their owners and groups, by number. Only root may. The default is false. */
  readonly owners?: boolean;
  /** Keep set-user-ID and set-group-ID bits, on files that have the owner or group that they had. The default is false. */
  readonly setId?: boolean;
}

export function applyAttributes(file: number, attributes: Attributes, trust: Trust): void {
  // Before the mode, since it clears set-id bits.
  if (trust.owners) fchownSync(file, attributes.uid, attributes.gid);
  fchmodSync(file, modeFor(attributes, trust.setId ? fstatSync(file) : undefined));
  futimesSync(file, new Date(), seconds(attributes));
}

export function applyToLink(path: BytePath, attributes: Attributes, trust: Trust): void {
  if (trust.owners) lchownSync(pathBytes(path), attributes.uid, attributes.gid);
  lutimesSync(pathBytes(path), new Date(), seconds(attributes));
}

export function hasAttributes(found: Stats, attributes: Attributes, trust: Trust): boolean {
  return (
    (found.mode & 0o7777) === modeFor(attributes, trust.setId ? found : undefined) &&
    Math.abs(found.mtimeMs - Number(attributes.mtimeNs) / 1e6) < 0.002 &&
    (!trust.owners || (found.uid === attributes.uid && found.gid === attributes.gid))
  );
}

/** Gives a file the mode of the one that it replaces and, as far as this user may, its owner and group. */
export function inheritAttributes(file: number, old: Stats): void {
  const chown = (uid: number) => {
    try {
      fchownSync(file, uid, old.gid);
      return true;
    } catch (error) {
      if (hasCode(error, "EPERM", "EINVAL")) return false;
      throw error;
    }
  };
  // What the old group was allowed must not pass to another.
  const sameGroup = chown(old.uid) || chown(-1);
  fchmodSync(file, old.mode & (sameGroup ? 0o777 : 0o707 | ((old.mode & 0o7) << 3)));
}

function modeFor({ mode, uid, gid }: Attributes, owner: Stats | undefined): number {
  return mode & ~(owner?.uid === uid ? 0 : SET_UID) & ~(owner?.gid === gid ? 0 : SET_GID);
}

/**
 * As text, because Node takes a negative number for "now". It keeps whole microseconds of a double, so the fraction is
 * nudged away from zero, or rounding could cost one.
 */
function seconds({ mtimeNs }: Attributes): string {
  const micros = Number(mtimeNs / 1000n);
  return String(micros % 1e6 === 0 ? micros / 1e6 : micros / 1e6 + Math.sign(micros) * 3e-7);
}
