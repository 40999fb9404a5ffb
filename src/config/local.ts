import { homedir } from "node:os";
import { join, resolve } from "node:path";

/** The config of the cluster that `keepsweep up` makes when it is given none. Its data lies beside it. */
export function localConfigPath(env = process.env): string {
  const home = env.KEEPSWEEP_HOME || join(env.XDG_DATA_HOME || join(homedir(), ".local", "share"), "keepsweep");
  return resolve(home, "config.yml");
}
