import { hasCode, KeepsweepError, messageOf } from "../../base/error.js";
import { RateLimit } from "../../base/pacing.js";
import type { PullRequest } from "../../format/wire/keepstore.js";
import { writeBlock } from "../blocks/write.js";
import { admitList } from "../collect/permission.js";
import { type Keepstore, mountNamed } from "../keepstore.js";

/** Replaces the pending list. The work goes on after this returns. */
export function takePullList(keepstore: Keepstore, requests: readonly PullRequest[], pass: string | undefined): void {
  admitList(keepstore, pass);
  const rate = new RateLimit(keepstore.clock, keepstore.config.Keepsweep.PullBytesPerSecond);
  keepstore.pullList.replace(requests, async ([request], signal) => {
    if (!request) return [];
    await rate.take(request.size, signal);
    const pulling = pull(keepstore, request, signal);
    keepstore.pulls.add(pulling);
    return [await pulling.finally(() => keepstore.pulls.delete(pulling))];
  });
}

async function pull(keepstore: Keepstore, request: PullRequest, signal: AbortSignal): Promise<string> {
  const { id, size, servers, mountUuid } = request;
  const mount = mountUuid === "" ? undefined : mountNamed(keepstore, mountUuid);
  // A list may repeat a pull that finished after the index was read.
  if (
    mount &&
    !mount.offline &&
    !mount.knowsBad(id) &&
    (await mount.use("stat", (volume) => volume.stat(id)))?.size === size
  ) {
    return "present";
  }
  if (mount && !mount.offline && (await mount.volume.isFull(keepstore.clock.now()))) return "full";
  let failure: unknown = "the list names no server";
  for (const server of servers) {
    signal.throwIfAborted();
    try {
      await writeBlock(keepstore, { as: id, size, mount }, keepstore.peers.fetchBlock(server, request, signal));
      return "pulled";
    } catch (error) {
      if (hasCode(error, "full")) return "full";
      failure = error;
    }
  }
  throw new KeepsweepError("failed", `block ${id} could not be pulled: ${messageOf(failure)}`);
}
