import { once } from "node:events";
import { setTimeout } from "node:timers/promises";
import { isMainThread, parentPort, Worker, workerData } from "node:worker_threads";
import { Connection } from "./load.js";
import { secondsOf } from "./measure.js";

const EVERY_MS = 10;

/**
 * Times small requests while `work` runs, from a thread that does nothing else. One is due every 10 ms, and a slow
 * reply also counts against those that fell due while it took. The target is a `block` or a `path`.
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
  const connection = await Connection.open(url);
  const ask = () => (block ? connection.get(block) : connection.fetch(path));
  let stopped = false;
  parentPort.once("message", () => {
    stopped = true;
  });
  await ask();
  parentPort.postMessage("ready");
  const milliseconds = [];
  do {
    const took = 1000 * (await secondsOf(ask));
    for (let left = took; left > 0; left -= EVERY_MS) milliseconds.push(left);
    await setTimeout(EVERY_MS - (took % EVERY_MS));
  } while (!stopped);
  parentPort.postMessage(milliseconds.sort((a, b) => a - b));
}
