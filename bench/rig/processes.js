import { spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:net";
import { setTimeout } from "node:timers/promises";
import { fileURLToPath } from "node:url";

const MAIN = fileURLToPath(new URL("../../dist/cmd/main.js", import.meta.url));
const WAIT_LIMIT_MS = 300_000;
const TICKS_PER_SECOND = 100;

const running = new Set();
process.on("exit", () => {
  for (const child of running) child.kill("SIGINT");
});

/** A program whose peak memory and processor time can be read, from Linux's /proc. */
export class Program {
  stdout = "";
  log = "";
  #usage = { mib: 0, cpu: 0 };

  constructor(command, args, { env, ...options } = {}) {
    // Nothing of the caller's own cluster may reach it.
    this.child = spawn(command, args, { env: { TZ: "UTC", ...env }, stdio: ["ignore", "pipe", "pipe"], ...options });
    running.add(this.child);
    this.child.stdout.on("data", (chunk) => {
      this.stdout += chunk;
    });
    this.child.stderr.on("data", (chunk) => {
      this.log = (this.log + chunk).slice(-4000);
    });
    this.exited = once(this.child, "close").finally(() => running.delete(this.child));
  }

  /** Peak resident MiB, and seconds of processor time, so far. */
  usage() {
    try {
      const [, kib] = /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${this.child.pid}/status`, "utf8"));
      const stat = readFileSync(`/proc/${this.child.pid}/stat`, "utf8").split(") ")[1].split(" ");
      this.#usage = { mib: kib / 1024, cpu: (Number(stat[11]) + Number(stat[12])) / TICKS_PER_SECOND };
    } catch {
      // It has ended, and the last reading stands.
    }
    return this.#usage;
  }

  async finish() {
    const watch = setInterval(() => this.usage(), 20);
    const [status] = await this.exited.finally(() => clearInterval(watch));
    if (status !== 0) throw this.#failure();
    return this.#usage;
  }

  async answering(probe) {
    await until(`${this.child.spawnfile} answers`, async () => {
      if (!running.has(this.child)) throw this.#failure();
      return probe().then(
        () => true,
        () => false,
      );
    });
    return this;
  }

  async stop(signal = "SIGTERM") {
    this.child.kill(signal);
    await this.exited;
  }

  #failure() {
    return new Error(`${this.child.spawnargs.join(" ")} failed:\n${this.log}${this.stdout.slice(-4000)}`);
  }
}

export function keepsweep({ profile }, args, options) {
  const profiling = profile ? ["--cpu-prof", `--cpu-prof-dir=${profile}`] : [];
  return new Program(process.execPath, [...profiling, MAIN, ...args], options);
}

export async function until(what, check, everyMs = 50) {
  for (const deadline = Date.now() + WAIT_LIMIT_MS; !(await check()); await setTimeout(everyMs))
    if (Date.now() > deadline) throw new Error(`gave up waiting until ${what}`);
}

export async function freeUrl() {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address();
  await once(server.close(), "close");
  return `http://127.0.0.1:${port}/`;
}
