import { isUtf8 } from "node:buffer";
import { existsSync, fstatSync, readFileSync } from "node:fs";
import type { Command } from "commander";
import { KeepsweepError } from "../../src/base/error.js";

/** Input that Node would misread without a word. */

const RAW_ARGUMENTS = "/proc/self/cmdline";

/** Node puts U+FFFD in place of bytes that are not UTF-8, which makes another name or path of the argument. */
export function refuseGarbledArguments(command: Command): void {
  if (!process.argv.some((text) => text.includes("\ufffd"))) return;
  if (!existsSync(RAW_ARGUMENTS) || isUtf8(readFileSync(RAW_ARGUMENTS))) return;
  command.error("error: an argument is not UTF-8: retype it, or reach a file of that name through its folder");
}

/** Node reads a folder as an empty stream. */
export function standardInput(): AsyncIterable<Buffer> {
  if (!fstatSync(0).isDirectory()) return process.stdin;
  throw new KeepsweepError("invalid", "standard input is a folder: give a path in place of -");
}
