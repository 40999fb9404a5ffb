import { formatBytes } from "../../base/bytes.js";
import type { VersionRecord } from "../../format/api/retention.js";
import { obstacleOf } from "../retention/decisions.js";
import { call, ours } from "../state/catalog.js";
import { ActionButton } from "../ui/controls.js";
import { Table } from "../ui/table.js";
import { Badge, CollectionLink, Day, Prose, When } from "../ui/text.js";
import { keep, restore } from "./requests.js";

async function makeProduction({ uuid, version }: VersionRecord): Promise<string> {
  await call("POST", ours(["collections", uuid, "production"]));
  return `Version ${version} is now the production version, which never expires.`;
}

function Title({ uuid, version, is_current, is_production, state }: VersionRecord) {
  return (
    <span class="row">
      <CollectionLink uuid={uuid} name={`Version ${version}`} />
      {is_current && <Badge>current</Badge>}
      {is_production && <Badge tone="good">production</Badge>}
      {state === "trashed" && <Badge>trashed</Badge>}
    </span>
  );
}

function Expiry({ expiry, prospect, state }: VersionRecord) {
  if (state === "trashed") return <span class="muted">in the trash</span>;
  const why = (prospect && obstacleOf(prospect)) ?? expiry.reason;
  return (
    <div>
      <Day at={expiry.due_at} none="no date" />
      {why && (
        <small>
          <Prose text={why} />
        </small>
      )}
    </div>
  );
}

export function Versions({ versions, mayWrite }: { versions: readonly VersionRecord[]; mayWrite: boolean }) {
  const isTrashed = versions.some(({ is_current, state }) => is_current && state === "trashed");
  const actions = (row: VersionRecord) =>
    row.state === "trashed" ? (
      <ActionButton look="small" work={() => restore(row.uuid)}>
        Restore
      </ActionButton>
    ) : (
      <>
        {row.prospect?.rule === "revisions" && (
          <ActionButton look="small" work={() => keep(row)}>
            Keep this
          </ActionButton>
        )}
        {!row.is_production && (
          <ActionButton look="small" work={() => makeProduction(row)}>
            Make production
          </ActionButton>
        )}
      </>
    );
  return (
    <Table
      label="Versions"
      rows={versions}
      keyOf={({ uuid }) => uuid}
      columns={[
        { title: "Version", kind: "main", cell: (row) => <Title {...row} /> },
        { title: "Size", kind: "number", cell: ({ bytes }) => formatBytes(bytes) },
        { title: "Made", cell: ({ made_at }) => <When at={made_at} /> },
        { title: "Last used", cell: ({ last_used_at }) => <When at={last_used_at} /> },
        { title: "Expires", cell: (row) => <Expiry {...row} /> },
        mayWrite && !isTrashed && { title: "Actions", kind: "actions", cell: actions },
      ]}
    />
  );
}
