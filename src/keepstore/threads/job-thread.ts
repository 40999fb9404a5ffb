import { createRequire } from "node:module";
import { getPriority, setPriority } from "node:os";
import { parentPort, Worker, workerData } from "node:worker_threads";
import { KeepsweepError, messageOf } from "../../base/error.js";

type Jobs = Record<string, (...args: never[]) => unknown>;
const IDLE_MS = 10_000;
const LOWEST_PRIORITY = 19;
const closed = () => new KeepsweepError("unavailable", "the volume was closed");

interface Thread {
  readonly worker: Worker;
  readonly waiting: { resolve(result: unknown): void; reject(error: Error): void }[];
  answered: boolean;
}

/** A bare `ArrayBuffer` is handed over rather than copied. */
const handedOver = (values: unknown[]) => values.filter((value) => value instanceof ArrayBuffer);

/** Called by the script of a `JobThread`. */
export function serveJobs(jobs: Jobs): void {
  giveWay(workerData.niceness);
  parentPort?.on("message", ({ job, args }: { job: string; args: never[] }) => {
    try {
      const result = jobs[job]?.(...args);
      parentPort?.postMessage({ result }, handedOver([result]));
    } catch (error) {
      parentPort?.postMessage({ error: messageOf(error) });
    }
  });
}

/** Only on Linux is a priority the thread's own, rather than the process's. */
function giveWay(niceness: number): void {
  try {
    if (process.platform === "linux") setPriority(Math.min(getPriority() + niceness, LOWEST_PRIORITY));
  } catch {
    // A sandbox may forbid it, and the jobs are done all the same.
  }
}

/** Runs synchronous jobs in order, in a thread that starts on demand and ends when it is idle. */
export class JobThread<Served extends Jobs> {
  /** How many callers have state in the thread, which must then outlast any pause. */
  users = 0;
  #thread: Thread | undefined;
  #idle: NodeJS.Timeout | undefined;
  #closed = false;

  /** The script's path is relative to the built sources. With a `niceness`, busy cores go to short requests first. */
  constructor(
    private readonly script: string,
    private readonly niceness = 0,
  ) {}

  /** Whether a job would begin without waiting for a thread to start. */
  get isUp(): boolean {
    return this.#thread?.answered ?? false;
  }

  /** How many are running or waiting. */
  get jobs(): number {
    return this.#thread?.waiting.length ?? 0;
  }

  run<Job extends keyof Served>(job: Job, ...args: Parameters<Served[Job]>): Promise<ReturnType<Served[Job]>> {
    if (this.#closed) return Promise.reject(closed());
    this.#thread ??= this.#start();
    const { worker, waiting } = this.#thread;
    if (waiting.length === 0) worker.ref();
    worker.postMessage({ job, args }, handedOver(args));
    return new Promise((resolve, reject) => waiting.push({ resolve, reject }));
  }

  /** Refuses later jobs too, or a scan that is between two steps would start a new thread and run to its end. */
  close(): Promise<void> {
    this.#closed = true;
    return this.#endThread();
  }

  async #endThread(): Promise<void> {
    const thread = this.#thread;
    this.#thread = undefined;
    clearTimeout(this.#idle);
    await thread?.worker.terminate();
  }

  #start(): Thread {
    // A thread runs built code, also when this file is run from source.
    const script = createRequire(import.meta.url).resolve(`#built/${this.script}`);
    const worker = new Worker(script, {
      execArgv: [],
      workerData: { niceness: this.niceness },
      resourceLimits: { maxYoungGenerationSizeMb: 4 },
    });
    const thread: Thread = { worker, waiting: [], answered: false };
    const idle: NodeJS.Timeout = setTimeout(
      () => (thread.waiting.length + this.users > 0 ? idle.refresh() : this.#endThread()),
      IDLE_MS,
    ).unref();
    this.#idle = idle;
    const fail = (error: Error) => {
      clearTimeout(idle);
      if (this.#thread === thread) this.#thread = undefined;
      for (const job of thread.waiting.splice(0)) job.reject(error);
    };
    worker.on("error", fail).on("exit", () => fail(closed()));
    worker.on("message", ({ result, error }) => {
      thread.answered = true;
      const job = thread.waiting.shift();
      if (error === undefined) job?.resolve(result);
      else job?.reject(new KeepsweepError("failed", error));
      if (thread.waiting.length > 0 || this.#thread !== thread) return;
      worker.unref();
      idle.refresh();
    });
    return thread;
  }
}
