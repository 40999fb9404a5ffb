import { formatBytes } from "../../base/bytes.js";
import { formatDuration } from "../../base/time.js";
import type { ClusterStatus } from "../../format/api/status.js";
import type { PassReport } from "../../format/wire/pass.js";
import type { Answer } from "../state/answers.js";
import type { Items } from "../state/catalog.js";
import { Dialog, Opener } from "../ui/dialog.js";
import { Card, Empty, Loaded } from "../ui/layout.js";
import { Table } from "../ui/table.js";
import { momentOf, number, StateBadge } from "../ui/text.js";
import { PassDetails } from "./pass-details.js";

export function Passes({ status, history }: { status: ClusterStatus; history: Answer<Items<PassReport>> }) {
  const details = (report: PassReport) => (
    <Opener text="Details" look="small">
      {(close) => (
        <Dialog title={`The pass of ${momentOf(report.started_at)}`} close={close}>
          <PassDetails report={report} />
        </Dialog>
      )}
    </Opener>
  );
  return (
    <Card title="Passes" note={`The next is due on ${momentOf(status.next_pass_at)}.`}>
      <Loaded from={history}>
        {({ items }) => (
          <Table
            label="Passes"
            rows={items}
            pageRows={5}
            keyOf={(report) => `${report.started_at} ${report.seconds.total} ${items.length - items.indexOf(report)}`}
            empty={<Empty title="No pass has run yet">The balancer runs one when it starts.</Empty>}
            columns={[
              { title: "Started", kind: "main", cell: ({ started_at }) => momentOf(started_at) },
              { title: "Outcome", cell: ({ outcome }) => <StateBadge state={outcome} /> },
              { title: "Took", kind: "number", cell: ({ seconds }) => formatDuration((seconds.total ?? 0) * 1000, 2) },
              {
                title: "Stored",
                kind: "number",
                cell: ({ statistics }) => (statistics ? formatBytes(statistics.total.bytes) : "–"),
              },
              { title: "Replicas to trash", kind: "number", cell: ({ sent }) => number(sent.trash) },
              { title: "To copy", kind: "number", cell: ({ sent }) => number(sent.pull) },
              { title: "Actions", kind: "actions", cell: details },
            ]}
          />
        )}
      </Loaded>
    </Card>
  );
}
