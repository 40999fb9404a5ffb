import { formatCount } from "../../base/bytes.js";
import { KeepsweepError } from "../../base/error.js";
import type { ClusterStatus, ControlsResult } from "../../format/api/status.js";
import type { DoubtKind, PassReport } from "../../format/wire/pass.js";
import type { Action } from "../state/actions.js";
import { useAnswer } from "../state/answers.js";
import { call, ours } from "../state/catalog.js";
import { ActionButton, Button } from "../ui/controls.js";
import { type Closable, Dialog, Opener } from "../ui/dialog.js";
import { Loaded } from "../ui/layout.js";
import { PassDetails } from "./pass-details.js";

async function runPass(accept: readonly DoubtKind[] = []): Promise<string> {
  const { outcome, error, holds, sent } = await call<PassReport>("POST", ours(["gc"]), { accept });
  if (outcome === "failed") throw new KeepsweepError("failed", `the pass failed, and trashed nothing: ${error}`);
  if (outcome === "held") throw new KeepsweepError("failed", holds.map(({ message }) => message).join(" "));
  if (outcome === "paused") return "The pass trashed nothing, because trashing is paused.";
  return `The pass is done: ${formatCount(sent.trash, "replica")} to trash, and ${sent.pull} to copy.`;
}

async function setPaused(paused: boolean): Promise<string> {
  const { unreached } = await call<ControlsResult>("POST", ours([paused ? "pause" : "resume"]));
  const untold = unreached.map(({ url }) => ` ${url} could not be told.`).join("");
  return `Trashing and deleting ${paused ? "are paused" : "go on"}.${untold}`;
}

export function PassControls({ status, pass }: { status: ClusterStatus; pass: Action }) {
  const { paused } = status.catalog.controls;
  return (
    <>
      <ActionButton work={() => setPaused(!paused)}>{paused ? "Resume" : "Pause"}</ActionButton>
      <Opener text="Dry run" inactive={pass.busy}>
        {(close) => <DryRunDialog pass={pass} close={close} />}
      </Opener>
      <Button look="primary" inactive={pass.busy} onPress={() => pass.run(runPass)}>
        Run now
      </Button>
    </>
  );
}

/** A person approves what a fresh dry run shows, and only the kinds of hold in it. */
export function DryRunDialog({ pass, close }: { pass: Action } & Closable) {
  const dryRun = useAnswer<PassReport>(ours(["gc"]), { json: { dry_run: true }, once: true });
  const kinds = [...new Set(dryRun.data?.holds.map(({ kind }) => kind))];
  // The dialog closes at once, so that the page can show the progress.
  const work = async () => void pass.run(() => runPass(kinds));
  const confirm =
    kinds.length > 0 ? ({ text: "Approve and run", look: "danger", work } as const) : { text: "Run now", work };
  return (
    <Dialog title="What a pass would do now" close={close} confirm={Boolean(dryRun.data?.plan) && confirm}>
      <Loaded from={dryRun} waiting="A dry run is under way. It changes nothing.">
        {(report) => <PassDetails report={report} />}
      </Loaded>
    </Dialog>
  );
}
