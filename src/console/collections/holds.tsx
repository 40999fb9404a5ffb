import { useState } from "preact/hooks";
import type { CollectionRetention, HoldRecord } from "../../format/api/retention.js";
import { call, ours } from "../state/catalog.js";
import { Field } from "../ui/controls.js";
import { type Closable, Dialog, Opener } from "../ui/dialog.js";
import { Empty } from "../ui/layout.js";
import { Table } from "../ui/table.js";
import { Badge, CollectionLink, Day, Prose, When } from "../ui/text.js";

export function Holds({
  retention: { uuid, holds, links },
  mayWrite,
  mayLock,
}: {
  retention: CollectionRetention;
  mayWrite: boolean;
  mayLock: boolean;
}) {
  const releasing =
    mayWrite &&
    ({
      title: "Actions",
      kind: "actions",
      cell: (hold: HoldRecord) => !hold.locked && <Release hold={hold} />,
    } as const);
  const holder = ({ kind, holder }: HoldRecord) =>
    kind === "link" && holder ? <CollectionLink {...holder} /> : holder?.name;
  return (
    <>
      <div class="heading">
        <p class="muted">
          While it is held, no rule expires it and nobody can delete it. A lease only delays the rules.
        </p>
        {mayWrite && <Opener text="Pin…">{(close) => <PinDialog {...{ uuid, mayLock, close }} />}</Opener>}
      </div>
      <Table
        label="Holds"
        rows={holds}
        keyOf={({ id }) => id}
        empty={<Empty title="Nothing holds it">A pin keeps it, whatever the policy says.</Empty>}
        columns={[
          {
            title: "Hold",
            kind: "main",
            cell: (hold) => (
              <>
                <Badge tone="info">{hold.locked ? "lock" : hold.kind}</Badge> {holder(hold)} <bdi>{hold.reason}</bdi>
              </>
            ),
          },
          { title: "By", cell: ({ placed_by }) => placed_by },
          { title: "Placed", cell: ({ created_at }) => <When at={created_at} /> },
          { title: "Until", cell: ({ until }) => <Day at={until} none="no end date" /> },
          releasing,
        ]}
      />
      <Table
        label="Links from it"
        rows={links}
        keyOf={({ id }) => id}
        columns={[
          {
            title: "It holds, by a link",
            kind: "main",
            cell: ({ target, target_name }: CollectionRetention["links"][number]) => (
              <CollectionLink uuid={target} name={target_name} />
            ),
          },
          releasing,
        ]}
      />
    </>
  );
}

function Release({ hold }: { hold: HoldRecord }) {
  const work = () => call("DELETE", ours(["holds", hold.id])).then(() => "The hold is released.");
  return (
    <Opener text="Release…" look="small">
      {(close) => (
        <Dialog title="Release this hold?" close={close} confirm={{ text: "Release", look: "danger", work }}>
          <p>
            <Prose text={`${hold.description}.`} /> Without it, the next retention run trashes what is due.
          </p>
        </Dialog>
      )}
    </Opener>
  );
}

function PinDialog({ uuid, mayLock, close }: { uuid: string; mayLock: boolean } & Closable) {
  const [reason, setReason] = useState("");
  const [until, setUntil] = useState("");
  const [lock, setLock] = useState(false);
  const json = { reason, lock, until: until ? `${until}T23:59:59Z` : undefined };
  const work = () =>
    call("PUT", ours(["collections", uuid, "pin"]), json).then(() => `It is ${lock ? "locked" : "pinned"}.`);
  return (
    <Dialog
      title="Pin it"
      close={close}
      confirm={lock ? { text: "Lock", look: "danger", work } : { text: "Pin", work }}
    >
      <Field label="Reason" maxLength={1000} value={reason} onEdit={setReason} />
      <Field
        label="Last day"
        hint={lock ? "A later lock can only lengthen this." : "Leave it empty to keep the pin until it is released."}
        required={lock}
        type="date"
        value={until}
        onEdit={setUntil}
      />
      {mayLock && (
        <label class="check">
          <input type="checkbox" checked={lock} onChange={() => setLock(!lock)} />
          Lock it: nobody can lift or shorten the pin, not even an administrator
        </label>
      )}
    </Dialog>
  );
}
