import { parentPort } from "node:worker_threads";
import { messageOf } from "../../../format/error.js";
import { BULK_JOBS } from "./bulk.js";

parentPort?.on("message", ({ job, args }: { job: keyof typeof BULK_JOBS; args: unknown[] }) => {
  try {
    parentPort?.postMessage({ result: Reflect.apply(BULK_JOBS[job], undefined, args) });
  } catch (error) {
    parentPort?.postMessage({ error: messageOf(error) });
  }
});
