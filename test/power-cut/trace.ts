import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync, rmSync } from "node:fs";

/** Runs a program under strace. LevelDB writes through the C library's buffers, where nothing higher up can see it. */

const TRACED = `open openat write pwrite64 writev pwritev ftruncate utimensat fsync fdatasync
  rename renameat renameat2 link linkat unlink unlinkat mkdir mkdirat rmdir`.split(/\s+/);
const LONGEST_WRITE_BYTES = 16 * 1024 * 1024;

/** A system call that succeeded. */
export interface Call {
  readonly name: string;
  /** The arguments as strace prints them, without the strings. */
  readonly rest: string;
  /** Paths or data, still in hex: most are a socket's, and are never looked at. */
  readonly strings: readonly string[];
  /** The first argument, if it is an open file. */
  readonly file?: { readonly fd: number; readonly path: string };
  readonly result: number;
  /** How many calls had ended when this one began. */
  readonly began: number;
}

export const decode = (hex: string) => Buffer.from(hex.replaceAll("\\x", ""), "hex");

/** The calls of all its threads, in the order in which they ended. */
export async function traceProgram(command: string[], tracePath: string): Promise<Call[]> {
  const filter = `trace=${TRACED.map((name) => `?${name}`)}`;
  const flags = ["-f", "--seccomp-bpf", "-qq", "-y", "-xx", "-s", `${LONGEST_WRITE_BYTES}`, "-e", filter];
  const child = spawn("strace", [...flags, "-o", tracePath, ...command], {
    // What goes through io_uring is no system call.
    env: { ...process.env, UV_USE_IO_URING: "0" },
    stdio: ["ignore", "inherit", "inherit"],
  });
  const [status] = await once(child, "close");
  if (status !== 0) throw new Error(`strace ${command.join(" ")} exited with ${status}`);
  const trace = readFileSync(tracePath);
  rmSync(tracePath);
  return parseTrace(trace);
}

function parseTrace(trace: Buffer): Call[] {
  const calls: Call[] = [];
  const unfinished = new Map<string, { text: string; began: number }>();
  for (let [start, end] = [0, trace.indexOf(10)]; end >= 0; start = end + 1, end = trace.indexOf(10, start)) {
    const line = trace.toString("latin1", start, end);
    const [prefix, thread, resumed] = /^(\d+) +(<\.\.\. \w+ resumed>)?/.exec(line);
    const { text: before, began } = resumed ? unfinished.get(thread) : { text: "", began: calls.length };
    const text = before + line.slice(prefix.length);
    if (text.endsWith(" <unfinished ...>")) {
      unfinished.set(thread, { text: text.slice(0, text.lastIndexOf(" <unfinished")), began });
      continue;
    }
    const parts = text.split('"');
    const bare = parts.filter((_, at) => at % 2 === 0).join("");
    const [, name, rest, result] = /^(\w+)\((.*)\) += (\d+)/.exec(bare) ?? [];
    if (!name) continue;
    const [, fd, path] = /^(\d+)<((?:\\x..)+)/.exec(rest) ?? [];
    const file = fd ? { fd: Number(fd), path: decode(path).toString() } : undefined;
    calls.push({ name, rest, strings: parts.filter((_, at) => at % 2 === 1), file, result: Number(result), began });
  }
  return calls;
}
