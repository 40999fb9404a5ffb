import { type ChildProcess, type SpawnOptions, spawn } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { freePorts } from "../../cmd/serve/local-cluster.js";
import type { Bench } from "./bench.js";
import { secondsOf, sum } from "./measure.js";

const WAIT_LIMIT_MS = 300_000;
const TICKS_PER_SECOND = 100;

const running = new Set<ChildProcess>();
process.on("exit", () => {
  for (const child of running) child.kill("SIGINT");
});

/** With that of its children, living or ended: PostgreSQL works in those. */
function cpuSecondsOf(pid: string): number {
  const children = readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").match(/\d+/g) ?? [];
  const ticks = readFileSync(`/proc/${pid}/stat`, "utf8").replace(/.*\) /, "").split(" ").slice(11, 15);
  return sum([...ticks.map((count) => Number(count) / TICKS_PER_SECOND), ...children.map(cpuSecondsOf)]);
}

/** A program whose peak memory and processor time can be read, from Linux's /proc. */
export class Program {
  readonly child: ChildProcess;
  readonly exited: Promise<unknown[]>;
  readonly #began = performance.now();
  stdout = "";
  log = "";
  #usage = { mib: 0, unmappedMib: 0, cpu: 0 };

  constructor(command: string, args: string[], { env, ...options }: SpawnOptions = {}) {
    // Nothing of the caller's own cluster may reach it.
    this.child = spawn(command, args, { env: { TZ: "UTC", ...env }, stdio: ["ignore", "pipe", "pipe"], ...options });
    running.add(this.child);
    this.child.stdout?.on("data", (chunk) => {
      this.stdout += chunk;
    });
    this.child.stderr?.on("data", (chunk) => {
      this.log = (this.log + chunk).slice(-4000);
    });
    this.exited = once(this.child, "close").finally(() => running.delete(this.child));
  }

  /** Peak resident MiB, the MiB now that are no mapped file's, and seconds of processor time so far. */
  usage() {
    try {
      const status = readFileSync(`/proc/${this.child.pid}/status`, "utf8");
      const mibOf = (field: string) => Number(status.match(`${field}:\\s*(\\d+)`)?.[1]) / 1024;
      const usage = { mib: mibOf("VmHWM"), unmappedMib: mibOf("RssAnon"), cpu: cpuSecondsOf(`${this.child.pid}`) };
      if (usage.mib > 0) this.#usage = usage;
    } catch {
      // It has ended, and the last reading stands.
    }
    return this.#usage;
  }

  /** How long `work` takes, the processor time that this program uses meanwhile, and its peak memory so far. */
  async during(work: () => unknown) {
    const before = this.usage().cpu;
    const seconds = await secondsOf(work);
    const { cpu, mib } = this.usage();
    return { seconds, "CPU seconds": cpu - before, "peak MiB": mib };
  }

  /** From its start to its exit. */
  async finish() {
    const watch = setInterval(() => this.usage(), 20);
    const [status] = await this.exited.finally(() => clearInterval(watch));
    if (status !== 0) throw this.#failure();
    const seconds = (performance.now() - this.#began) / 1000;
    return { seconds, "CPU seconds": this.#usage.cpu, "peak MiB": this.#usage.mib };
  }

  async answering(probe: () => Promise<unknown>) {
    await until(`${this.child.spawnfile} answers`, async () => {
      if (!running.has(this.child)) throw this.#failure();
      return probe().then(
        () => true,
        () => false,
      );
    });
  }

  async stop(signal: NodeJS.Signals = "SIGTERM") {
    this.child.kill(signal);
    await this.exited;
  }

  #failure() {
    return new Error(`${this.child.spawnargs.join(" ")} failed:\n${this.log}${this.stdout.slice(-4000)}`);
  }
}

export function keepsweep({ profile, tree }: Bench, args: string[], options?: SpawnOptions) {
  const profiling = profile ? ["--cpu-prof", `--cpu-prof-dir=${profile}`] : [];
  return new Program(process.execPath, [...profiling, join(tree, "dist/cmd/main.js"), ...args], options);
}

export async function until(what: string, check: () => Promise<boolean>, everyMs = 50) {
  for (const deadline = Date.now() + WAIT_LIMIT_MS; !(await check()); await setTimeout(everyMs))
    if (Date.now() > deadline) throw new Error(`gave up waiting until ${what}`);
}

export const freeUrl = async () => `http://127.0.0.1:${await freePorts(1)}/`;
