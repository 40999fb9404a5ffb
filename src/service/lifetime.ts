import type { Daemon } from "./runtime.js";

export type OnStop = (release: () => unknown) => void;

/** Starts a daemon whose parts are released in reverse order: when it stops, or when a later part fails to start. */
export async function startDaemon<T extends object>(
  url: string,
  start: (onStop: OnStop) => Promise<T>,
): Promise<Daemon & T> {
  const releases: (() => unknown)[] = [];
  async function stop(): Promise<void> {
    for (let release = releases.pop(); release; release = releases.pop()) await release();
  }
  try {
    return { ...(await start((release) => releases.push(release))), url, stop };
  } catch (error) {
    await stop();
    throw error;
  }
}
