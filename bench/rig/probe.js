import { once } from "node:events";
import { setTimeout } from "node:timers/promises";
import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads";
import { Connection } from "./load.js";
import { call } from "./site.js";

const EVERY_MS = 10;

/**
 * Times small requests while `work` runs, from a thread that does nothing else. One is due every 10 ms and is timed
 * from then, so a stall counts against every request that it delays. The target is a `block` or a `path`.
 */
export async function latencyDuring(target, work) {
  const worker = new Worker(new URL(import.meta.url), { workerData: target });
  try {
    await once(worker, "message");
    const ended = once(worker, "message");
    const [[milliseconds]] = await Promise.all([ended, work().finally(() => worker.postMessage("stop"))]);
    const at = (share) => milliseconds[Math.ceil(share * milliseconds.length) - 1];
    return { requests: milliseconds.length, "median ms": at(0.5), "99th percentile ms": at(0.99), "worst ms": at(1) };
  } finally {
    await worker.terminate();
  }
}

if (!isMainThread) {
  const { url, block, path } = workerData;
  const connection = block && (await Connection.open(url));
  const ask = () => (block ? connection.get(block) : call(url, path));
  let stopAt = Number.POSITIVE_INFINITY;
  parentPort.once("message", () => {
    stopAt = performance.now();
  });
  await ask();
  parentPort.postMessage("ready");
  const milliseconds = [];
  for (let due = performance.now(); due < stopAt; due += EVERY_MS) {
    if (due > performance.now()) await setTimeout(Math.ceil(due - performance.now()));
    await ask();
    milliseconds.push(Math.max(0, performance.now() - due));
  }
  parentPort.postMessage(milliseconds.sort((a, b) => a - b));
}
