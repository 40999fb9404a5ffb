import { spawn } from "node:child_process";
import { once } from "node:events";
import { appendFileSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { onTestFinished } from "vitest";
import { hasCode } from "../../src/base/error.js";
import { tempFolder } from "./folders.js";

/** ext4 is the harder case, since even a rename may need a block there. Only root can mount it. */
const WAYS = [
  ["--mount", 'truncate -s "$1" image && mkfs.ext4 -q -m 0 image && mount -o loop image disk'],
  ["--mount", 'mount -t tmpfs -o "size=$1" tmpfs disk'],
  ["-Urm", 'mount -t tmpfs -o "size=$1" tmpfs disk'],
];

/** A file system of its own, until the test ends. It is mounted in a child's namespace, and goes with the child. */
export async function smallDisk(size: string) {
  const cwd = tempFolder();
  mkdirSync(join(cwd, "disk"));
  const refusals: string[] = [];
  for (const [namespaces, mount] of WAYS) {
    const holder = spawn("unshare", [namespaces, "sh", "-c", `${mount} && echo mounted && read _`, "sh", size], {
      cwd,
    });
    const refusal = Promise.all([text(holder.stderr), once(holder, "close")]).then(([message]) => message, String);
    const outcome = await Promise.race([once(holder.stdout, "data"), refusal]);
    if (typeof outcome !== "string") {
      onTestFinished(() => void holder.stdin.end());
      const root = `/proc/${holder.pid}/root${cwd}/disk`;
      return { root, fill: () => fill(join(root, "filler")) };
    }
    refusals.push(outcome.trim());
  }
  throw new Error(`can't mount a small file system: run as root, or allow user namespaces (${refusals.join("; ")})`);
}

/** Takes every last block. ext4 finds a few more once its delayed writes have been synced. */
function fill(path: string): void {
  for (const bytes of [2 ** 20, 2 ** 14, 1024, 1024]) {
    try {
      for (;;) appendFileSync(path, Buffer.alloc(bytes, 1), { flush: bytes < 2 ** 20 });
    } catch (error) {
      if (!hasCode(error, "ENOSPC")) throw error;
    }
  }
}
