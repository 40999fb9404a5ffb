import { SingleBar } from "cli-progress";
import { formatBytes } from "../../src/base/bytes.js";
import { KeepsweepError } from "../../src/base/error.js";
import type { TransferOptions } from "../../src/client/transfer/parallel.js";

const STOP_SIGNALS = ["SIGINT", "SIGTERM"] as const;

/** Runs a transfer with a progress bar, on a terminal only. The first Ctrl-C stops it tidily, a second at once. */
export async function watchTransfer<T>(transfer: (options: TransferOptions) => Promise<T>): Promise<T> {
  const stop = new AbortController();
  function interrupt(): void {
    for (const name of STOP_SIGNALS) process.off(name, interrupt);
    stop.abort(new KeepsweepError("failed", "interrupted: run the same command again to go on from here"));
  }
  // `linewrap` leaves the terminal's own setting alone, so a kill can't leave it changed.
  const bar = new SingleBar({ format: "{bar} {amount}", barsize: 30, clearOnComplete: true, linewrap: true });
  let started = false;
  const onProgress: TransferOptions["onProgress"] = ({ doneBytes, totalBytes }) => {
    const amount = formatBytes(doneBytes) + (totalBytes === undefined ? "" : ` of ${formatBytes(totalBytes)}`);
    const value = totalBytes === undefined ? 0 : doneBytes;
    if (started) bar.update(value, { amount });
    else bar.start(totalBytes || 1, value, { amount });
    started = true;
  };
  for (const name of STOP_SIGNALS) process.on(name, interrupt);
  try {
    return await transfer({ signal: stop.signal, onProgress: process.stderr.isTTY ? onProgress : undefined });
  } catch (error) {
    throw stop.signal.aborted ? stop.signal.reason : error;
  } finally {
    bar.stop();
    for (const name of STOP_SIGNALS) process.off(name, interrupt);
  }
}
