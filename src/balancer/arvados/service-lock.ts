import pLimit from "p-limit";
import { messageOf } from "../../base/error.js";
import type { Runtime } from "../../service/runtime.js";
import type { PostgresPool } from "../../service/storage/postgres.js";
import { type HeldLock, LOCK, LOCK_CHECK_MS, tryLock } from "./advisory-lock.js";

/** Of a site's balancer services, ours or not, the one with this lock runs the passes. The others stand by. */
export function seekServiceLock(pool: PostgresPool, { clock, log }: Runtime) {
  const stopping = new AbortController();
  const oneAtATime = pLimit(1);
  let lock: HeldLock | undefined;
  let lastNews = "";
  function tell(news: string): void {
    if (news !== lastNews) log.info({ lock: LOCK.service }, news);
    lastNews = news;
  }
  const isHeld = () =>
    oneAtATime(async () => {
      if (lock && !lock.lost.aborted) return true;
      await lock?.release();
      lock = await tryLock(pool, LOCK.service, clock);
      tell(lock ? "this is the site's balancer service" : "standing by: another balancer service is running");
      return lock !== undefined;
    });
  const seeking = (async () => {
    for (; !stopping.signal.aborted; await clock.sleep(LOCK_CHECK_MS, stopping.signal))
      await isHeld().catch((error) => tell(`standing by: ${messageOf(error)}`));
  })();
  return {
    /** Takes it, if it is free. */
    isHeld,
    async release() {
      stopping.abort();
      await seeking;
      await lock?.release();
    },
  };
}
