import { formatCount } from "../../base/bytes.js";
import { formatDuration } from "../../base/time.js";
import type { ClusterStatus } from "../../format/api/status.js";
import type { PassProgress } from "../../format/wire/pass.js";
import type { Action } from "../state/actions.js";
import { Opener } from "../ui/dialog.js";
import { Banner } from "../ui/layout.js";
import { Prose, When } from "../ui/text.js";
import { DryRunDialog } from "./pass-controls.js";

const PHASES: Record<PassProgress["phase"], string> = {
  survey: "asking the keepstores",
  gather: "reading roots and indexes",
  plan: "planning",
  commit: "sending lists",
};

/** One line while all is well, and otherwise what needs a person. */
export function Health({ status, pass }: { status: ClusterStatus; pass: Action }) {
  const { problems, warnings, last_pass: last, running_pass: running, next_pass_at: next } = status;
  const notes = [...problems, ...warnings.map((warning) => `Warning: ${warning}`)];
  const review = (last?.holds.length ?? 0) > 0 && (
    <Opener text="Review the held pass" look="primary" inactive={pass.busy}>
      {(close) => <DryRunDialog pass={pass} close={close} />}
    </Opener>
  );
  return (
    <>
      <Banner tone={problems.length === 0 ? "good" : last?.statistics?.lost.blocks ? "bad" : "warn"} actions={review}>
        <strong>
          {problems.length === 0
            ? "The cluster is healthy."
            : `The cluster has ${formatCount(problems.length, "problem")}.`}
        </strong>{" "}
        Last pass: <When at={last?.started_at} none="none yet" />. Next: <When at={next} />.
        {notes.length > 0 && (
          <ul>
            {notes.map((problem) => (
              <li key={problem}>
                <Prose text={problem} />
              </li>
            ))}
          </ul>
        )}
      </Banner>
      {(running || pass.busy) && <Progress running={running} />}
    </>
  );
}

function Progress({ running }: { running: PassProgress | null }) {
  const left = running?.seconds_left ? `, about ${formatDuration(Math.ceil(running.seconds_left) * 1000, 2)} left` : "";
  const fraction = running?.fraction ?? undefined;
  return (
    <Banner tone="info">
      <strong>A {running?.dry_run ? "dry run" : "pass"} is under way</strong>
      {running && `: ${PHASES[running.phase]}, ${formatCount(running.records, "record")} so far${left}`}.
      <progress key={fraction === undefined} aria-label="Progress of the pass" value={fraction} />
    </Banner>
  );
}
