import { formatBytes, formatCount } from "../../base/bytes.js";
import type { PassReport, PlanSummary } from "../../format/wire/pass.js";
import { Facts, Messages } from "../ui/layout.js";
import { Table } from "../ui/table.js";
import { momentOf, number, WhyLink } from "../ui/text.js";

const SAMPLE_ROWS = 5;

const amount = ({ replicas, bytes, deferred }: PlanSummary["trash"]) =>
  replicas + deferred === 0
    ? "nothing"
    : `${formatCount(replicas, "replica")}, ${formatBytes(bytes)}${deferred > 0 ? `, and ${number(deferred)} more later` : ""}`;

export function PassDetails({ report }: { report: PassReport }) {
  const { plan, statistics, holds, accepted, warnings, error, outcome } = report;
  return (
    <>
      <Messages tone="bad" texts={[error]} />
      <Messages
        tone="warn"
        texts={[
          ...holds.map(({ message }) => message),
          ...warnings,
          outcome === "paused" ? "Trashing is paused." : null,
        ]}
      />
      <Messages tone="info" texts={accepted.map(({ message }) => `Approved: ${message.split(", so ")[0]}.`)} />
      <Facts
        facts={{
          "To trash": plan && amount(plan.trash),
          "To copy": plan && amount(plan.pull),
          Stored:
            statistics &&
            `${formatCount(statistics.total.replicas, "replica")}, ${formatBytes(statistics.total.bytes)}`,
          "Keeps what is newer than": momentOf(report.cutoff),
        }}
      />
      {plan && plan.trash.replicas > plan.sample.length && (
        <p class="muted">The first {plan.sample.length} of the trash list:</p>
      )}
      <Table
        label="Replicas to trash"
        rows={plan?.sample ?? []}
        pageRows={SAMPLE_ROWS}
        columns={[
          { title: "Block", kind: "main", cell: ({ locator }) => <WhyLink id={locator} /> },
          { title: "Volume", cell: ({ mount }) => <span class="id">{mount}</span> },
          { title: "Reason", cell: ({ reason }) => reason },
        ]}
      />
      <Table
        label="Lost blocks"
        rows={report.lost}
        pageRows={SAMPLE_ROWS}
        columns={[
          { title: "Lost block", kind: "main", cell: ({ block }) => <WhyLink id={block} /> },
          { title: "Needed by", cell: ({ needed_by }) => <span class="id">{needed_by.join(" ")}</span> },
        ]}
      />
    </>
  );
}
