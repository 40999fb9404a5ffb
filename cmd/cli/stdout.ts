import { writeSync } from "node:fs";
import { Socket } from "node:net";
import { Writable } from "node:stream";
import { hasCode, messageOf } from "../../src/base/error.js";

let carriesFile = false;

/** Makes a failure to write the output a failure of the command. */
export function guardStandardOutput(): void {
  const stdout: Writable = process.stdout;
  // Node overlooks a short write to a file, and discards what is written to a kind of socket that it doesn't know.
  if (!(stdout instanceof Socket)) stdout._write = writeWhole;
  stdout.on("error", (error) => {
    // `keepsweep ls | head` is no failure, and doesn't hide one either. A file that is cut short is.
    if (hasCode(error, "EPIPE")) process.exit(carriesFile ? 1 : undefined);
    console.error(`keepsweep: can't write to standard output (${messageOf(error)}): send it somewhere else`);
    process.exit(1);
  });
}

/** Standard output, for a file whose writer ends or destroys its stream. Later commands may share the real one. */
export function borrowStandardOutput(): Writable {
  carriesFile = true;
  return new Writable({ write: (chunk, _, done) => void process.stdout.write(chunk, done) });
}

/** What fits in one message of any socket. */
const MAX_WRITE_BYTES = 64 * 1024;

function writeWhole(chunk: Buffer, _encoding: string, done: (error?: Error) => void): void {
  try {
    for (let at = 0; at < chunk.length; ) at += writeSync(1, chunk, at, Math.min(chunk.length - at, MAX_WRITE_BYTES));
  } catch (error) {
    done(error instanceof Error ? error : new Error(messageOf(error)));
    return;
  }
  done();
}
