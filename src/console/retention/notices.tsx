import { formatCount } from "../../base/bytes.js";
import type { NoticeRecord } from "../../format/api/retention.js";
import { keep, restore } from "../collections/requests.js";
import { useAnswer } from "../state/answers.js";
import { call, type Items, ours } from "../state/catalog.js";
import { ActionButton } from "../ui/controls.js";
import { Banner, Card, Empty } from "../ui/layout.js";
import { afterUuid, Listing } from "../ui/listing.js";
import { Table } from "../ui/table.js";
import { Badge, CollectionLink, Day, When } from "../ui/text.js";

const MAX_COUNTED = 1000;

const unread = (notices: readonly NoticeRecord[]) =>
  notices.filter(({ read_at }) => read_at === null).map(({ uuid }) => uuid);

export function UnreadNotices() {
  const { items = [] } = useAnswer<Items<NoticeRecord>>(ours(["notices"], { limit: MAX_COUNTED })).data ?? {};
  const count = unread(items).length;
  if (count === 0) return null;
  return (
    <Banner tone="info">
      You have {items.length === MAX_COUNTED && "at least "}
      <a href="#/retention/notices">{formatCount(count, "unread notice")}</a> about old versions that expire.
    </Banner>
  );
}

function Subject(notice: NoticeRecord) {
  return (
    <div>
      <CollectionLink {...notice} /> <Badge>version {notice.version}</Badge>{" "}
      {notice.read_at === null && <Badge tone="info">new</Badge>}
      {notice.delivery_error && <small>Not delivered: {notice.delivery_error}</small>}
    </div>
  );
}

function Fate({ kind, date }: NoticeRecord) {
  return (
    <span>
      {kind === "trashed" ? "In the trash until " : "Goes to the trash on "}
      <Day at={date} none="it is restored" />
    </span>
  );
}

export function Notices() {
  const rescue = (notice: NoticeRecord) => (
    <ActionButton look="small" work={() => (notice.kind === "trashed" ? restore(notice.uuid) : keep(notice))}>
      {notice.kind === "trashed" ? "Restore" : "Keep this"}
    </ActionButton>
  );
  return (
    <Card title="Your notices" note="Reading a notice keeps nothing. To keep a version, use it or say so here.">
      <Listing<NoticeRecord> path={["notices"]} following={afterUuid}>
        {(rows) => (
          <>
            <Table
              label="Notices"
              rows={rows}
              keyOf={({ uuid }) => uuid}
              empty={<Empty title="You have no notices">You are told here before a version of yours expires.</Empty>}
              columns={[
                { title: "Version", kind: "main", cell: (notice) => <Subject {...notice} /> },
                { title: "What happens", cell: (notice) => <Fate {...notice} /> },
                { title: "Sent", cell: ({ created_at }) => <When at={created_at} /> },
                { title: "Actions", kind: "actions", cell: rescue },
              ]}
            />
            {unread(rows).length > 0 && (
              <div class="row">
                <ActionButton work={() => call("POST", ours(["notices", "read"]), { uuids: unread(rows) })}>
                  Mark these as read
                </ActionButton>
              </div>
            )}
          </>
        )}
      </Listing>
    </Card>
  );
}
