import { type Clock, systemClock } from "../../base/clock.js";
import { parseTime } from "../../base/time.js";
import type { HoldRecord } from "../../format/api/retention.js";
import type { Retention } from "./retention.js";

const RENEWALS_PER_LEASE = 3;

/**
 * Makes retention skip a collection while `work` runs. Reading doesn't depend on it: an Arvados server has no leases,
 * and a catalog with a full disk can't write one. If this process dies, the lease times out.
 */
export async function withLease<T>(
  retention: Retention,
  id: string,
  work: () => Promise<T>,
  clock: Clock = systemClock,
) {
  const take = () => retention.lease(id, { reason: "download" }).catch(() => undefined);
  let lease = await take();
  if (!lease) return work();
  const intervalMs = lengthOf(lease) / RENEWALS_PER_LEASE;
  const done = new AbortController();
  const renewing = (async () => {
    for (await clock.sleep(intervalMs, done.signal); !done.signal.aborted; await clock.sleep(intervalMs, done.signal)) {
      // It may have timed out while this machine slept.
      lease = (await retention.renew((lease as HoldRecord).id).catch(take)) ?? lease;
    }
  })();
  try {
    return await work();
  } finally {
    done.abort();
    await renewing;
    await retention.release(lease.id).catch(() => {});
  }
}

/** By the server's clock. */
const lengthOf = ({ created_at, until }: HoldRecord) =>
  Math.max(1000, parseTime(until ?? created_at) - parseTime(created_at));
