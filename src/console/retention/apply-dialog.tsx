import { formatCount } from "../../base/bytes.js";
import { KeepsweepError } from "../../base/error.js";
import { type RetentionReport, unreadableNote } from "../../format/api/retention.js";
import { useAnswer } from "../state/answers.js";
import { call, ours } from "../state/catalog.js";
import { type Closable, Dialog } from "../ui/dialog.js";
import { Loaded } from "../ui/layout.js";
import { Report } from "./decisions.js";

export function ApplyDialog({ workspace, onApplied, close }: { workspace: string; onApplied(): void } & Closable) {
  const preview = useAnswer<RetentionReport>(ours(["retention", "preview"]), { json: { workspace }, once: true });
  async function work() {
    const report = await call<RetentionReport>("POST", ours(["retention", "run"]), {
      workspace,
    });
    const { waiting, expired, held, failed } = report;
    onApplied();
    const outcome = `${formatCount(expired.count, "record")} expired, ${held.count} held`;
    if (waiting) throw new KeepsweepError("unavailable", `${outcome}. The run has to wait: ${waiting}`);
    if (failed.count > 0)
      throw new KeepsweepError("failed", `${outcome}, and ${failed.count} failed: see the last runs, under Upcoming`);
    if (report.unreadable > 0) throw new KeepsweepError("failed", `${outcome}. ${unreadableNote(report)}`);
    return `The policy was applied: ${outcome}.`;
  }
  return (
    <Dialog
      title="Apply the saved policy now?"
      close={close}
      confirm={preview.data && { text: "Apply", look: "danger", work }}
    >
      <Loaded from={preview} waiting="Working out what is due…">
        {(report) => <Report report={report} />}
      </Loaded>
    </Dialog>
  );
}
