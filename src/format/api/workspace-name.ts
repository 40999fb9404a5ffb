import type { UserRecord } from "./records.js";

/**
 * The name that a workspace gets when this user makes it: `ann/lab`, or plain `lab` for an administrator. Anyone can
 * add anyone to a workspace, so a user must not be able to choose a name that others would take for their own.
 */
export function fullWorkspaceName(maker: Pick<UserRecord, "username" | "is_admin">, name: string): string {
  const prefix = `${maker.username}/`;
  return maker.is_admin || name.startsWith(prefix) ? name : prefix + name;
}
