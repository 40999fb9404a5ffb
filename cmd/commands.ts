import type { Command } from "commander";

/** Each subcommand's file, in the order of `--help`. */
export const COMMANDS: Record<string, () => Promise<{ register(program: Command): void }>> = {
  put: () => import("./put.js"),
  get: () => import("./get.js"),
  ls: () => import("./ls.js"),
  rm: () => import("./rm.js"),
  untrash: () => import("./untrash.js"),
  recover: () => import("./recover.js"),
  user: () => import("./user.js"),
  token: () => import("./token.js"),
  workspace: () => import("./workspace.js"),
  backup: () => import("./backup.js"),
  restore: () => import("./restore.js"),
  config: () => import("./config.js"),
  doctor: () => import("./doctor.js"),
};
