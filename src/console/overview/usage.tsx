import { formatBytes } from "../../base/bytes.js";
import type { Usage as Reply, UsageRow } from "../../format/api/explain.js";
import type { QuotaRecord } from "../../format/api/reclaim.js";
import { useAnswer } from "../state/answers.js";
import { ours } from "../state/catalog.js";
import { href } from "../state/route.js";
import { Card, Empty, Loaded, Messages } from "../ui/layout.js";
import { Table } from "../ui/table.js";
import { number } from "../ui/text.js";
import { Counted } from "./counted.js";

/** The largest workspace first, each followed by its categories. */
function arranged(rows: readonly UsageRow[]): UsageRow[] {
  const groups = new Map<string, UsageRow[]>();
  for (const row of rows.toSorted(
    (a, b) => Number(a.category !== null) - Number(b.category !== null) || b.stored_bytes - a.stored_bytes,
  )) {
    groups.set(row.workspace, [...(groups.get(row.workspace) ?? []), row]);
  }
  return [...groups.values()].flat();
}

function Owner({ workspace, workspace_name, category }: UsageRow) {
  return (
    <a
      class={category === null ? "name" : "nested"}
      href={href(["collections"], { workspace, category: category ?? undefined })}
    >
      {category ?? workspace_name}
    </a>
  );
}

function Quota({ workspace }: UsageRow) {
  const { data } = useAnswer<QuotaRecord>(ours(["workspaces", workspace, "quota"]));
  return typeof data?.quota_bytes === "number"
    ? `${formatBytes(data.used_bytes)} of ${formatBytes(data.quota_bytes)}`
    : "–";
}

export function Usage() {
  const usage = useAnswer<Reply>(ours(["usage"], { recent: true }));
  return (
    <Card
      title="Usage"
      note="Apparent is the size of the files. Stored counts replicas, old versions and the trash. Exclusive is what nothing else shares."
    >
      <Loaded from={usage}>
        {({ items }) => (
          <Table
            label="Usage"
            rows={arranged(items)}
            pageRows={20}
            empty={<Empty title="No workspace holds a collection yet" />}
            columns={[
              { title: "Workspace and category", kind: "main", cell: (row) => <Owner {...row} /> },
              { title: "Collections", kind: "number", cell: (row) => number(row.collections) },
              { title: "Apparent", kind: "number", cell: (row) => formatBytes(row.apparent_bytes) },
              { title: "Stored", kind: "number", cell: (row) => formatBytes(row.stored_bytes) },
              { title: "Exclusive", kind: "number", cell: (row) => formatBytes(row.exclusive_bytes) },
              { title: "Quota", kind: "number", cell: (row) => row.category === null && <Quota {...row} /> },
            ]}
          />
        )}
      </Loaded>
      <Counted at={usage.data?.at} command="usage" />
      <Messages tone="warn" texts={usage.data?.caveats ?? []} />
    </Card>
  );
}
