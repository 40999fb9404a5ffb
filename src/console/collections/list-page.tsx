import { useState } from "preact/hooks";
import { formatBytes, formatCount } from "../../base/bytes.js";
import { type Filter, IN_THE_TRASH, type Page as Reply } from "../../format/api/records.js";
import { useAnswer } from "../state/answers.js";
import { arvados } from "../state/catalog.js";
import { type Route, refine } from "../state/route.js";
import { useSession } from "../state/session.js";
import { ActionButton, Button, Search } from "../ui/controls.js";
import { Opener } from "../ui/dialog.js";
import { Empty, Loaded, Page } from "../ui/layout.js";
import { PAGE_ROWS, Pager, Table } from "../ui/table.js";
import { Badge, CollectionLink, Day, nameOf, number, When } from "../ui/text.js";
import { WorkspaceSelect } from "../ui/workspace-select.js";
import { DeleteDialog } from "./delete-dialog.js";
import { type Collection, restore, SHOWN_FIELDS } from "./requests.js";

type Props = { trashed: boolean } & Pick<Route, "query">;

function searchFilter(text: string): Filter {
  if (/^\w{5}-4zz18-\w{15}$/.test(text)) return ["uuid", "=", text];
  if (/^[0-9a-f]{32}\+\d+$/.test(text)) return ["portable_data_hash", "=", text];
  return ["name", "ilike", `%${text.replace(/[\\%_]/g, "\\$&")}%`];
}

function filtersOf({ trashed, query: { search, workspace, category } }: Props): Filter[] {
  const filters: Filter[] = trashed ? [...IN_THE_TRASH] : [];
  if (search?.trim()) filters.push(searchFilter(search.trim()));
  if (workspace) filters.push(["owner_uuid", "=", workspace]);
  if (category) filters.push(["category", "=", category]);
  return filters;
}

/** The collections, or the trash. */
export function ListPage({ trashed, query }: Props) {
  const filters = filtersOf({ trashed, query });
  const page = Math.max(0, Number.parseInt(query.page ?? "", 10) - 1 || 0);
  const list = useAnswer<Reply<Collection>>(
    arvados(["collections"], {
      filters,
      select: SHOWN_FIELDS.filter((name) => name !== "properties" && name !== "description"),
      order: [trashed ? "trash_at desc" : "modified_at desc"],
      include_trash: trashed,
      include_old_versions: trashed,
      // A count would read every record.
      count: "none",
      offset: page * PAGE_ROWS,
      limit: PAGE_ROWS + 1,
    }),
  );
  const [ticked, setTicked] = useState<readonly string[]>([]);
  const rows = list.data?.items.slice(0, PAGE_ROWS) ?? [];
  // What isn't on the screen is never deleted.
  const chosen = rows.filter(({ uuid }) => ticked.includes(uuid));
  const tick = (uuid: string) =>
    setTicked(ticked.includes(uuid) ? ticked.filter((one) => one !== uuid) : [...ticked, uuid]);
  const isNarrowed = filters.length > (trashed ? IN_THE_TRASH.length : 0) || page > 0;
  return (
    <Page
      title={trashed ? "Trash" : "Collections"}
      note={
        trashed &&
        "Each can be restored until it is deleted for good. A collection brings back the versions that went with it."
      }
    >
      <div class="card">
        <div class="row filters">
          <Search
            label="Search by name, UUID or hash"
            value={query.search ?? ""}
            onChoose={(search) => refine({ search, page: "" })}
          />
          <WorkspaceSelect value={query.workspace ?? ""} orAll />
          {query.category && (
            <Button onPress={() => refine({ category: "", page: "" })}>Category: {query.category} ×</Button>
          )}
          {!trashed && (
            <Opener
              text={chosen.length > 0 ? `Delete ${formatCount(chosen.length, "collection")}…` : "Delete…"}
              inactive={chosen.length === 0}
            >
              {(close) => <DeleteDialog collections={chosen} close={close} />}
            </Opener>
          )}
        </div>
        <Loaded from={list}>
          {({ items }) => (
            <>
              {rows.length === 0 && <NoRows trashed={trashed} isNarrowed={isNarrowed} />}
              <Rows rows={rows} trashed={trashed} ticked={ticked} tick={tick} />
              <Pager page={page} hasNext={items.length > PAGE_ROWS} turnTo={(to) => refine({ page: to + 1 })} />
            </>
          )}
        </Loaded>
      </div>
    </Page>
  );
}

function NoRows({ trashed, isNarrowed }: { trashed: boolean; isNarrowed: boolean }) {
  if (isNarrowed)
    return (
      <Empty title="Nothing matches">
        Try fewer letters, another workspace, or the {trashed ? "collections" : "trash"}.
      </Empty>
    );
  if (trashed) return <Empty title="The trash is empty">What you delete, and what a rule expires, waits here.</Empty>;
  return (
    <Empty title="No collections yet">
      Store a folder with <code>keepsweep put PATH</code>.
    </Empty>
  );
}

interface RowsProps {
  readonly rows: readonly Collection[];
  readonly trashed: boolean;
  readonly ticked: readonly string[];
  tick(uuid: string): void;
}

function Rows({ rows, trashed, ticked, tick }: RowsProps) {
  const session = useSession();
  const checkbox = (row: Collection) =>
    session.mayWrite(row.owner_uuid) && (
      <input
        type="checkbox"
        aria-label={`Select ${nameOf(row)}`}
        checked={ticked.includes(row.uuid)}
        onChange={() => tick(row.uuid)}
      />
    );
  const name = (row: Collection) => (
    <>
      <CollectionLink {...row} /> {row.state === "expiring" && <Badge tone="warn">expiring</Badge>}
      {row.uuid !== row.current_version_uuid && <Badge>version {row.version}</Badge>}
    </>
  );
  const restoring = ({ uuid, owner_uuid }: Collection) =>
    session.mayWrite(owner_uuid) && (
      <ActionButton look="small" work={() => restore(uuid)}>
        Restore
      </ActionButton>
    );
  return (
    <Table
      label={trashed ? "Trash" : "Collections"}
      rows={rows}
      keyOf={({ uuid }) => uuid}
      columns={[
        !trashed && { title: "Selected", kind: "choice", cell: checkbox },
        { title: "Name", kind: "main", cell: name },
        { title: "Workspace", cell: (row) => session.workspaceName(row.owner_uuid) },
        { title: "Category", cell: (row) => row.category },
        !trashed && { title: "Files", kind: "number", cell: (row) => number(row.file_count) },
        { title: "Size", kind: "number", cell: (row) => formatBytes(row.file_size_total) },
        {
          title: trashed ? "Trashed" : "Changed",
          kind: "number",
          cell: (row) => <When at={trashed ? row.trash_at : row.modified_at} />,
        },
        trashed && {
          title: "Deleted for good",
          kind: "number",
          cell: (row) => <Day at={row.delete_at} none="never" />,
        },
        trashed && { title: "Actions", kind: "actions", cell: restoring },
      ]}
    />
  );
}
