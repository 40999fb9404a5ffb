#!/usr/bin/env node
import { createRequire } from "node:module";
import { Command, CommanderError } from "commander";
import { messageOf } from "../src/base/error.js";
import { printable } from "../src/base/printable.js";
import { guardStandardOutput } from "./cli/stdout.js";
import { COMMANDS } from "./commands.js";
import { respellFlags } from "./serve/arvados-flags.js";

const { version } = createRequire(import.meta.url)("../../package.json") as { version: string };

const program = new Command("keepsweep")
  .description("A content-addressed block store with a garbage collector that explains itself.")
  .version(version)
  .addHelpText("after", "\nExample:\n  keepsweep up          # then, in another terminal:\n  keepsweep put photos/")
  .showHelpAfterError("Add --help for usage.")
  .exitOverride();

guardStandardOutput();

try {
  // Only the command that runs is loaded, so that a client command doesn't pay for the daemons' libraries.
  const name = process.argv[2] ?? "";
  const needed = Object.hasOwn(COMMANDS, name) ? [name] : /^(?:--version|-V)$/.test(name) ? [] : Object.keys(COMMANDS);
  for (const one of needed) (await COMMANDS[one]?.())?.register(program);
  const args = process.argv.slice(2);
  const standsIn = name === "keepstore" || name === "balancer";
  await program.parseAsync(standsIn ? respellFlags(args, (message) => program.error(message)) : args, { from: "user" });
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : 2;
  } else {
    console.error(process.env.KEEPSWEEP_DEBUG ? error : `keepsweep: ${printable(messageOf(error))}`);
    process.exitCode = 1;
  }
}
