import { KeepsweepError, messageOf } from "../../base/error.js";
import type { DoubtKind, Mark } from "../../format/wire/pass.js";
import type { Balancer } from "../balancer.js";
import type { Verdict } from "./guard.js";
import type { Survey, SurveyedKeepstore } from "./survey.js";

/** Gives a mark only to a pass without doubts. */
export async function fence(
  balancer: Balancer,
  survey: Survey,
  { waiting, accepted }: Verdict,
): Promise<Mark | undefined> {
  // Also for a doubt that was accepted: the sweepers then wait until this pass has searched their trash.
  const doubt = waiting[0] ?? accepted[0];
  const [missed] = doubt ? await freezeKeepstores(survey.keepstores, doubt.message) : [];
  if (waiting.length > 0) return undefined;
  if (missed) {
    const what = `keepstore ${missed.link.url} could not be told to spare its trash (${missed.error})`;
    throw new KeepsweepError("unavailable", `${what}: accept again once it answers`);
  }
  return fenceKeepstores(
    balancer,
    survey,
    accepted.map(({ kind }) => kind),
  );
}

/**
 * Records this pass's mark, and has every keepstore drop the lists of earlier passes. A keepstore that doesn't
 * confirm that takes no further part, since an old list could still remove a replica that this pass relies on.
 */
async function fenceKeepstores(balancer: Balancer, survey: Survey, accepted: readonly DoubtKind[]): Promise<Mark> {
  const { catalog } = balancer;
  const mark = await catalog.recordMark({
    remembered: survey.remembered,
    accept: accepted,
    cutoff_ms: survey.cutoffMs,
  });
  if (accepted.includes("clock_jump")) balancer.clockJumpMs = 0;
  await Promise.all(
    survey.keepstores.map(async (keepstore) => {
      const { link, state, mounts } = keepstore;
      if (keepstore.error) return;
      // Only what the survey showed was accepted. An Arvados site's volumes are its database's by definition.
      const accept_volumes = mounts.filter((mount) => mount.adopted).map(({ uuid }) => uuid);
      try {
        if (state) await link.beginPass({ mark, accept_volumes, accept_clock: state.clock_jump_ms !== 0 });
        else await link.sendTrash([], undefined);
      } catch (error) {
        keepstore.error = messageOf(error);
      }
    }),
  );
  return mark;
}

/** Stops our keepstores' trashing and deleting, and returns those that missed it. They take no further part. */
export async function freezeKeepstores(
  keepstores: readonly SurveyedKeepstore[],
  reason: string,
): Promise<SurveyedKeepstore[]> {
  const ours = keepstores.filter(({ state }) => state);
  await Promise.all(
    ours.map((keepstore) =>
      keepstore.link.hold(reason).catch((error) => {
        keepstore.error = messageOf(error);
      }),
    ),
  );
  return ours.filter(({ error }) => error);
}
