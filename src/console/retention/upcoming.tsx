import { formatBytes, formatCount } from "../../base/bytes.js";
import { type DecisionList, REPORT_SECTIONS, type RetentionReport } from "../../format/api/retention.js";
import { useAnswer } from "../state/answers.js";
import { type Items, ours } from "../state/catalog.js";
import { refine } from "../state/route.js";
import { Select } from "../ui/controls.js";
import { Dialog, Opener } from "../ui/dialog.js";
import { Card, Empty, Loaded } from "../ui/layout.js";
import { Table } from "../ui/table.js";
import { capitalized, momentOf, number } from "../ui/text.js";
import { Decisions, Report } from "./decisions.js";

const PERIODS = [7, 30, 90, 365].map((days) => [`${days}d`, `Within ${days} days`] as const);

export function Upcoming({ workspace, within }: { workspace: string; within: string }) {
  const upcoming = useAnswer<DecisionList>(ours(["retention", "upcoming"], { workspace, within }));
  const { count, bytes = 0 } = upcoming.data ?? {};
  return (
    <>
      <Card
        title="Upcoming expiries"
        note={count ? `${formatCount(count, "record")} with ${formatBytes(bytes)} of files, soonest first.` : undefined}
        actions={
          <Select label="Period" value={within} options={PERIODS} onChoose={(period) => refine({ within: period })} />
        }
      >
        <Loaded from={upcoming}>
          {(list) => (
            <Decisions
              label="Upcoming expiries"
              list={list}
              pageRows={10}
              empty={<Empty title="Nothing falls due">Nothing expires unless a policy or a delay says so.</Empty>}
            />
          )}
        </Loaded>
      </Card>
      <LastRuns workspace={workspace} />
    </>
  );
}

function LastRuns({ workspace }: { workspace: string }) {
  const reports = useAnswer<Items<RetentionReport>>(ours(["retention", "reports"], { workspace }));
  const details = (report: RetentionReport) => (
    <Opener text="Details" look="small">
      {(close) => (
        <Dialog title={`The retention run of ${momentOf(report.as_of)}`} close={close}>
          <Report report={report} />
        </Dialog>
      )}
    </Opener>
  );
  const counts = REPORT_SECTIONS.map((section) => ({
    title: capitalized(section),
    kind: "number" as const,
    cell: (report: RetentionReport) => number(report[section].count),
  }));
  return (
    <Card title="Last retention runs">
      <Loaded from={reports}>
        {({ items }) => (
          <Table
            label="Last retention runs"
            rows={items}
            pageRows={5}
            empty={<Empty title="No run has had anything to report" />}
            columns={[
              { title: "Time", kind: "main", cell: ({ as_of }) => momentOf(as_of) },
              ...counts,
              { title: "Actions", kind: "actions", cell: details },
            ]}
          />
        )}
      </Loaded>
    </Card>
  );
}
