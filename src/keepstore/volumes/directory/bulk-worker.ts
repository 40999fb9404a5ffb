import { createRequire } from "node:module";
import { Worker } from "node:worker_threads";
import { KeepsweepError } from "../../../format/error.js";
import type { BULK_JOBS } from "./bulk.js";

type Jobs = typeof BULK_JOBS;
const IDLE_MS = 10_000;
const closed = () => new KeepsweepError("unavailable", "the volume was closed");

interface Thread {
  readonly worker: Worker;
  readonly waiting: { resolve(result: unknown): void; reject(error: Error): void }[];
}

/** One thread for each volume, so that a hung disk stalls no other. It runs jobs in order, and ends when idle. */
export class BulkWorker {
  #thread: Thread | undefined;
  #idle: NodeJS.Timeout | undefined;
  #closed = false;

  run<Job extends keyof Jobs>(job: Job, ...args: Parameters<Jobs[Job]>): Promise<ReturnType<Jobs[Job]>> {
    if (this.#closed) return Promise.reject(closed());
    this.#thread ??= this.#start();
    const { worker, waiting } = this.#thread;
    clearTimeout(this.#idle);
    worker.ref();
    worker.postMessage({ job, args });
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
    const script = createRequire(import.meta.url).resolve("#built/keepstore/volumes/directory/bulk-thread.js");
    const thread: Thread = {
      worker: new Worker(script, { execArgv: [], resourceLimits: { maxYoungGenerationSizeMb: 4 } }),
      waiting: [],
    };
    const fail = (error: Error) => {
      if (this.#thread === thread) this.#thread = undefined;
      for (const job of thread.waiting.splice(0)) job.reject(error);
    };
    thread.worker.on("error", fail).on("exit", () => fail(closed()));
    thread.worker.on("message", ({ result, error }) => {
      const job = thread.waiting.shift();
      if (error === undefined) job?.resolve(result);
      else job?.reject(new KeepsweepError("failed", error));
      if (thread.waiting.length > 0) return;
      thread.worker.unref();
      this.#idle = setTimeout(() => this.#endThread(), IDLE_MS).unref();
    });
    return thread;
  }
}
