import { formatCount } from "../../base/bytes.js";
import type { RunRecord } from "../../format/api/retention.js";
import { Dialog, Opener } from "../ui/dialog.js";
import { Card, Empty } from "../ui/layout.js";
import { afterUuid, Listing } from "../ui/listing.js";
import { Table } from "../ui/table.js";
import { CollectionLink, Day, When } from "../ui/text.js";

function Outputs({ name, outputs }: RunRecord) {
  if (outputs.length === 0) return null;
  return (
    <Opener text={formatCount(outputs.length, "output")} look="small">
      {(close) => (
        <Dialog title={name} close={close}>
          <Table
            label="Outputs"
            rows={outputs}
            pageRows={10}
            columns={[{ title: "Output", kind: "main", cell: (uuid) => <CollectionLink uuid={uuid} /> }]}
          />
        </Dialog>
      )}
    </Opener>
  );
}

export function Runs({ workspace }: { workspace: string }) {
  return (
    <Card
      title="Runs"
      note="A run records a job and its outputs. When it is due it is deleted, unless a bundle has one of them or its workflow stays."
    >
      <Listing<RunRecord> path={["runs"]} query={{ workspace }} following={afterUuid}>
        {(rows) => (
          <Table
            label="Runs"
            rows={rows}
            keyOf={({ uuid }) => uuid}
            empty={
              <Empty title="This workspace has no runs">
                Record one with <code>keepsweep run create</code>.
              </Empty>
            }
            columns={[
              { title: "Name", kind: "main", cell: ({ name }) => <bdi class="name">{name}</bdi> },
              {
                title: "Part of",
                cell: ({ parent_uuid }) => rows.find(({ uuid }) => uuid === parent_uuid)?.name ?? parent_uuid ?? "–",
              },
              { title: "Created", cell: ({ created_at }) => <When at={created_at} /> },
              { title: "Due", cell: ({ expire_at }) => <Day at={expire_at} none="never" /> },
              { title: "Actions", kind: "actions", cell: (run) => <Outputs {...run} /> },
            ]}
          />
        )}
      </Listing>
    </Card>
  );
}
