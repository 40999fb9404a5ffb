import type { AuditRecord } from "../../format/api/records.js";
import { ours, send } from "../state/catalog.js";
import { type Query, refine } from "../state/route.js";
import { useSession } from "../state/session.js";
import { ActionButton, Select } from "../ui/controls.js";
import { Dialog, Opener } from "../ui/dialog.js";
import { Card, Empty } from "../ui/layout.js";
import { Listing } from "../ui/listing.js";
import { saveFile } from "../ui/save-file.js";
import { Table } from "../ui/table.js";
import { Badge, CollectionLink, momentOf, Prose } from "../ui/text.js";

const ACTIONS = [
  ["", "All actions"],
  ["collection", "Collections"],
  ["collection.trash", "Trashed"],
  ["collection.delete", "Deleted for good"],
  ["collection.move", "Moved"],
  ["hold", "Holds and locks"],
  ["policy", "Policies"],
  ["retention", "Retention runs"],
  ["bundle", "Bundles"],
  ["gc", "Passes"],
  ["token", "Tokens"],
] as const;

async function exportCsv(query: Query): Promise<void> {
  const url = URL.createObjectURL(await (await send("GET", ours(["audit", "export"], query))).blob());
  saveFile(url, "audit.csv");
  URL.revokeObjectURL(url);
}

export function AuditLog(query: { workspace: string; action: string }) {
  const actions = (
    <>
      <Select label="Action" value={query.action} options={ACTIONS} onChoose={(action) => refine({ action })} />
      <ActionButton work={() => exportCsv(query)}>Export as CSV</ActionButton>
    </>
  );
  return (
    <Card title="Audit log" actions={actions}>
      <Audit query={query} />
    </Card>
  );
}

function Target({ target, target_name, action, details: { reason, version } }: AuditRecord) {
  const session = useSession();
  const isClusterWide = action === "gc.pass" || target === session.clusterId;
  const plain = isClusterWide ? "The cluster" : (target_name ?? target);
  return (
    <div>
      {target.includes("-4zz18-") ? <CollectionLink uuid={target} name={target_name} /> : <bdi>{plain}</bdi>}{" "}
      {typeof version === "number" && version > 1 && <Badge>version {version}</Badge>}
      {typeof reason === "string" && reason && (
        <small>
          <Prose text={reason} />
        </small>
      )}
    </div>
  );
}

export function Audit({ query }: { query: Query }) {
  const details = (record: AuditRecord) => (
    <Opener text="Details" look="small">
      {(close) => (
        <Dialog title={record.action} close={close}>
          <pre>{JSON.stringify(record, null, 2)}</pre>
        </Dialog>
      )}
    </Opener>
  );
  return (
    <Listing<AuditRecord> path={["audit"]} query={query} following={({ id }) => ({ before: id })}>
      {(rows) => (
        <Table
          label="Audit log"
          rows={rows}
          keyOf={({ id }) => id}
          empty={<Empty title="Nothing of that kind is recorded" />}
          columns={[
            { title: "What", kind: "main", cell: (record) => <Target {...record} /> },
            { title: "Action", cell: ({ action }) => <code>{action}</code> },
            { title: "By", cell: ({ actor_name }) => actor_name },
            { title: "When", kind: "number", cell: ({ at }) => momentOf(at) },
            { title: "Actions", kind: "actions", cell: details },
          ]}
        />
      )}
    </Listing>
  );
}
