import type { Command } from "commander";

/** Each subcommand's file, in the order of `--help`. */
export const COMMANDS: Record<string, () => Promise<{ register(program: Command): void }>> = {};
