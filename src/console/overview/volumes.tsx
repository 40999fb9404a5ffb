import { formatBytes, formatCount } from "../../base/bytes.js";
import { type ClusterStatus, describeFullness, type KeepstoreStatus } from "../../format/api/status.js";
import type { MountState } from "../../format/wire/keepstore.js";
import type { MountReport } from "../../format/wire/pass.js";
import { Opener } from "../ui/dialog.js";
import { Card, Empty } from "../ui/layout.js";
import { Table } from "../ui/table.js";
import { Badge, type Tone } from "../ui/text.js";
import { ReclaimDialog } from "./reclaim-dialog.js";

/** A keepstore that says nothing of its volumes gets one row, without a mount. */
interface Row {
  readonly keepstore: KeepstoreStatus;
  readonly mount?: MountState;
  readonly counted?: MountReport;
}

function conditionOf({ keepstore, mount, counted }: Row): [Tone, string] {
  if (!mount) return keepstore.error ? ["bad", "unreachable"] : ["plain", "Arvados keepstore"];
  if (mount.offline) return ["bad", "offline"];
  if (mount.draining && counted?.drain?.safe_to_remove) return ["info", "drained, safe to remove"];
  if (mount.draining)
    return ["info", counted?.drain ? `draining, ${formatCount(counted.drain.remaining, "block")} left` : "draining"];
  if (mount.set_aside_blocks > 0) return ["warn", `${mount.set_aside_blocks} corrupt set aside`];
  if (!mount.allow_write) return ["plain", "read-only"];
  return mount.full ? ["warn", "full"] : ["good", "online"];
}

function Condition(row: Row) {
  const [tone, text] = conditionOf(row);
  return <Badge tone={tone}>{text}</Badge>;
}

function Room({ mount }: Row) {
  const { capacity_bytes: capacity, free_bytes: free } = mount ?? {};
  if (typeof free !== "number") return "–";
  return (
    <span class="nowrap">
      {capacity ? <progress class="room" aria-label="Share in use" max={capacity} value={capacity - free} /> : null}
      {formatBytes(free)}
    </span>
  );
}

export function Volumes({
  status: { keepstores, last_pass, volumes, reclaimable_bytes = 0 },
}: {
  status: ClusterStatus;
}) {
  const countOf = (mount: MountState) => last_pass?.mounts.find(({ uuid, online }) => online && uuid === mount.uuid);
  const rows = keepstores.flatMap(
    (keepstore): Row[] =>
      keepstore.state?.mounts.map((mount) => ({ keepstore, mount, counted: countOf(mount) })) ?? [{ keepstore }],
  );
  const inTrash = ({ trash }: MountState) => formatBytes(trash.reduce((sum, { bytes }) => sum + bytes, 0));
  return (
    <Card
      title="Volumes"
      note={`Reclaiming would free about ${formatBytes(reclaimable_bytes)}.`}
      actions={<Opener text="Reclaim…">{(close) => <ReclaimDialog close={close} />}</Opener>}
    >
      <Table
        label="Volumes"
        rows={rows}
        pageRows={20}
        empty={<Empty title="No volume is configured">Add keepstores and volumes to the cluster's config.</Empty>}
        columns={[
          { title: "Volume", kind: "main", cell: ({ mount }) => <span class="id">{mount?.uuid ?? "unknown"}</span> },
          { title: "Keepstore", cell: ({ keepstore }) => new URL(keepstore.url).host },
          { title: "State", cell: (row) => <Condition {...row} /> },
          {
            title: "At the last pass",
            kind: "number",
            cell: ({ counted }) => (counted ? formatBytes(counted.bytes) : "–"),
          },
          { title: "In trash", kind: "number", cell: ({ mount }) => (mount ? inTrash(mount) : "–") },
          { title: "Free", kind: "number", cell: (row) => <Room {...row} /> },
          {
            title: "Full",
            kind: "number",
            cell: ({ mount }) => describeFullness(volumes?.find(({ uuid }) => uuid === mount?.uuid)),
          },
        ]}
      />
    </Card>
  );
}
