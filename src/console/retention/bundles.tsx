import type { BundleItemRecord, BundleRecord } from "../../format/api/retention.js";
import { type Closable, Dialog, Opener } from "../ui/dialog.js";
import { Card, Empty } from "../ui/layout.js";
import { afterUuid, Listing } from "../ui/listing.js";
import { Table } from "../ui/table.js";
import { Badge, CollectionLink, Day, number, When } from "../ui/text.js";

export function Bundles({ workspace }: { workspace: string }) {
  const title = ({ name, workflow_uuid }: BundleRecord) => (
    <>
      <bdi class="name">{name}</bdi> {workflow_uuid && <Badge>of a workflow</Badge>}
    </>
  );
  const items = (bundle: BundleRecord) => (
    <Opener text="Items" look="small">
      {(close) => <ItemsDialog bundle={bundle} close={close} />}
    </Opener>
  );
  return (
    <Card
      title="Bundles"
      note="A bundle is a named set of items. Each item holds its collection, and goes on holding it for a time after it is removed."
    >
      <Listing<BundleRecord> path={["bundles"]} query={{ workspace }} following={afterUuid}>
        {(rows) => (
          <Table
            label="Bundles"
            rows={rows}
            keyOf={({ uuid }) => uuid}
            empty={
              <Empty title="This workspace has no bundles">
                Make one with <code>keepsweep bundle create</code>.
              </Empty>
            }
            columns={[
              { title: "Name", kind: "main", cell: title },
              { title: "Items", kind: "number", cell: ({ item_count }) => number(item_count) },
              { title: "Full history", cell: (bundle) => bundle.full_history_retention_period ?? "unlimited" },
              { title: "Then metadata only", cell: (bundle) => bundle.metadata_only_retention_period ?? "unlimited" },
              { title: "Created", cell: ({ created_at }) => <When at={created_at} /> },
              { title: "Actions", kind: "actions", cell: items },
            ]}
          />
        )}
      </Listing>
    </Card>
  );
}

const STATES = {
  active: <Badge tone="good">active</Badge>,
  full_history: <Badge tone="warn">removed, still holds</Badge>,
  metadata_only: <Badge>removed</Badge>,
};

function ItemsDialog({ bundle, close }: { bundle: BundleRecord } & Closable) {
  const name = ({ name, collection_uuid, state }: BundleItemRecord) =>
    collection_uuid && state !== "metadata_only" ? (
      <CollectionLink uuid={collection_uuid} name={name} />
    ) : (
      <bdi>{name}</bdi>
    );
  return (
    <Dialog title={bundle.name} close={close}>
      <Listing<BundleItemRecord> path={["bundles", bundle.uuid, "items"]} following={afterUuid}>
        {(rows) => (
          <Table
            label="Items"
            rows={rows}
            empty={<Empty title="It has no items" />}
            columns={[
              { title: "Item", kind: "main", cell: name },
              { title: "State", cell: ({ state }) => STATES[state] },
              { title: "Added", cell: ({ created_at }) => <When at={created_at} /> },
              { title: "Holds until", cell: ({ held_until }) => <Day at={held_until} /> },
            ]}
          />
        )}
      </Listing>
    </Dialog>
  );
}
