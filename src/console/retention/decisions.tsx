import type { ComponentChildren } from "preact";
import { formatBytes } from "../../base/bytes.js";
import {
  type DecisionList,
  type DecisionRecord,
  REPORT_SECTIONS,
  type ReportSection,
  type RetentionAction,
  type RetentionReport,
  unreadableNote,
} from "../../format/api/retention.js";
import { Empty, Messages } from "../ui/layout.js";
import { Table } from "../ui/table.js";
import { Badge, CollectionLink, Day, nameOf, number, Prose, type Tone } from "../ui/text.js";

const ACTIONS: Record<RetentionAction, readonly [Tone, string]> = {
  trash: ["warn", "to the trash"],
  purge: ["bad", "deleted for good"],
  delete: ["bad", "deleted for good"],
  notify: ["info", "notice"],
  remind: ["info", "reminder"],
  clear: ["good", "date cleared"],
};

const SECTIONS: Record<ReportSection, readonly [dryRun: string, real: string]> = {
  expired: ["Would expire", "Expired"],
  notices: ["Would give notice", "Gave notice"],
  held: ["Due, but held", "Due, but held"],
  skipped: ["Would be skipped", "Skipped"],
  failed: ["Would fail", "Failed"],
};

export const obstacleOf = ({ obstacle, holds }: DecisionRecord) =>
  holds.length > 0 ? `held by ${obstacle}` : obstacle;

/** The form has no lines, so a warning keeps only its key. */
export const warningsOf = ({ warnings = [] }: RetentionReport) =>
  warnings.map((text) => text.replace(/^the policy line \d+: /, "check "));

function Subject(decision: DecisionRecord) {
  const { subject, version, reason, obstacle } = decision;
  return (
    <div>
      {subject === "run" || subject === "item" ? <bdi>{nameOf(decision)}</bdi> : <CollectionLink {...decision} />}{" "}
      {subject !== "collection" && <Badge>{subject === "version" ? `version ${version}` : subject}</Badge>}
      <small>
        <Prose text={obstacle ? `${reason}; ${obstacleOf(decision)}` : reason} />
      </small>
    </div>
  );
}

function Fate({ action, obstacle }: DecisionRecord) {
  const [tone, text] = obstacle ? (["good", "stays"] as const) : ACTIONS[action];
  return <Badge tone={tone}>{text}</Badge>;
}

interface Props {
  readonly label: string;
  readonly list: DecisionList;
  readonly pageRows?: number;
  readonly empty?: ComponentChildren;
}

export function Decisions({ list: { items, count }, ...table }: Props) {
  return (
    <>
      <Table
        {...table}
        rows={items}
        columns={[
          { title: "What, and why", kind: "main", cell: (decision) => <Subject {...decision} /> },
          { title: "Action", cell: (decision) => <Fate {...decision} /> },
          {
            title: "Size",
            kind: "number",
            cell: ({ bytes, subject }) => (subject === "run" || subject === "item" ? "–" : formatBytes(bytes)),
          },
          { title: "Due", kind: "number", cell: ({ due_at }) => <Day at={due_at} /> },
        ]}
      />
      {count > items.length && <p class="muted">And {number(count - items.length)} more.</p>}
    </>
  );
}

export function Report({ report }: { report: RetentionReport }) {
  const { waiting, postponed, dry_run } = report;
  const sections = REPORT_SECTIONS.filter((section) => report[section].count > 0);
  return (
    <>
      <Messages
        tone="warn"
        texts={[
          ...warningsOf(report),
          waiting,
          postponed > 0 ? `${number(postponed)} more are left for the next run.` : null,
          report.unreadable > 0 ? unreadableNote(report) : null,
        ]}
      />
      {sections.length === 0 && <Empty title={dry_run ? "Nothing is due" : "Nothing was due"} />}
      {sections.map((section) => {
        const [title, list] = [SECTIONS[section][dry_run ? 0 : 1], report[section]];
        return (
          <div key={section}>
            <h3>
              {title}: {number(list.count)} <span class="muted">({formatBytes(list.bytes)})</span>
            </h3>
            <Decisions label={title} list={list} pageRows={5} />
          </div>
        );
      })}
    </>
  );
}
