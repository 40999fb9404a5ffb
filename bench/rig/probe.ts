import { once } from "node:events";
import { setTimeout } from "node:timers/promises";
import { parentPort, Worker, workerData } from "node:worker_threads";
import { Connection } from "./load.js";
import { type Figures, secondsOf } from "./measure.js";
import type { Block } from "./seeded.js";

const EVERY_MS = 10;

type Target = { readonly url: string } & ({ readonly block: Block } | { readonly path: string });

/**
 * Times small requests while `work` runs, from a thread that does nothing else. One is due every 10 ms, and a slow
 * reply also counts against those that fell due while it took.
 */
export async function latencyDuring(target: Target, work: () => Promise<unknown>): Promise<Figures> {
  const worker = new Worker(new URL(import.meta.url), { workerData: target });
  try {
    await once(worker, "message");
    const ended = once(worker, "message");
    const [[milliseconds]] = await Promise.all([ended, work().finally(() => worker.postMessage("stop"))]);
    const at = (share: number) => milliseconds[Math.ceil(share * milliseconds.length) - 1];
    return { requests: milliseconds.length, "median ms": at(0.5), "99th percentile ms": at(0.99), "worst ms": at(1) };
  } finally {
    await worker.terminate();
  }
}

if (parentPort) {
  const target: Target = workerData;
  const connection = await Connection.open(target.url);
  const ask = () => ("block" in target ? connection.get(target.block) : connection.fetch(target.path));
  let stopped = false;
  parentPort.once("message", () => {
    stopped = true;
  });
  await ask();
  parentPort.postMessage("ready");
  const milliseconds: number[] = [];
  do {
    const took = 1000 * (await secondsOf(ask));
    for (let left = took; left > 0; left -= EVERY_MS) milliseconds.push(left);
    await setTimeout(EVERY_MS - (took % EVERY_MS));
  } while (!stopped);
  parentPort.postMessage(milliseconds.sort((a, b) => a - b));
}
