/** The names on a directory volume. Arvados reads the first two kinds, and ignores the others. */

export const MARKER_NAME = "keepsweep-volume.json";
export const NOTE_NAME = "keepsweep-marks.json";
export const RESERVE_NAME = "keepsweep-reserve";
export const FOLDER_NAME = /^[0-9a-f]{3}$/;
/** A digest, then nothing for a live replica, a deadline in Unix seconds for a trashed one, or `.corrupt`. */
export const REPLICA_NAME = /^([0-9a-f]{32}|[0-9a-f]{64})(?:\.trash\.(\d{1,12})|(\.corrupt))?$/;

export const folderOf = (hex: string) => hex.slice(0, 3);
export const livePath = (root: string, hex: string) => `${root}/${folderOf(hex)}/${hex}`;
export const trashPath = (root: string, hex: string, deadlineSeconds: number) =>
  `${livePath(root, hex)}.trash.${deadlineSeconds}`;
export const setAsidePath = (root: string, hex: string) => `${livePath(root, hex)}.corrupt`;

/** Named for the volume's identity, so that no write can begin on an unmounted or swapped volume. */
export const draftFolder = (root: string, identity: string) => `${root}/keepsweep-tmp-${identity}`;
