import { formatBytes, formatCount } from "../../base/bytes.js";
import { type CollectionRetention, expiryInWords } from "../../format/api/retention.js";
import { EraseDialog, ReclaimDialog } from "../overview/reclaim-dialog.js";
import { Audit } from "../retention/audit.js";
import { obstacleOf } from "../retention/decisions.js";
import { useAnswer } from "../state/answers.js";
import { arvados, ours } from "../state/catalog.js";
import { href, type Route } from "../state/route.js";
import { useSession } from "../state/session.js";
import { ActionButton } from "../ui/controls.js";
import { Opener } from "../ui/dialog.js";
import { Banner, Card, Facts, Loaded, Page, Tabs } from "../ui/layout.js";
import { CollectionLink, dayOf, nameOf, Prose, StateBadge, When } from "../ui/text.js";
import { DeleteDialog } from "./delete-dialog.js";
import { Blocks, Files } from "./files.js";
import { Holds } from "./holds.js";
import { type Collection, restore, SHOWN_FIELDS } from "./requests.js";
import { Versions } from "./versions.js";

const TABS = { files: "Files", versions: "Versions", holds: "Holds", blocks: "Blocks", history: "History" };

export function CollectionPage({ id, query }: { id: string } & Pick<Route, "query">) {
  const answer = useAnswer<Collection>(arvados(["collections", id], { select: SHOWN_FIELDS, include_trash: true }));
  const retention = useAnswer<CollectionRetention>(ours(["collections", id, "retention"]));
  const session = useSession();
  const collection = answer.data;
  if (!collection || answer.error) {
    return (
      <Page title="Collection">
        <Loaded from={{ ...answer, data: undefined }}>{() => null}</Loaded>
        {answer.error && (
          <p>
            If it was deleted, <a href={href(["why", id])}>ask when and why</a>.
          </p>
        )}
      </Page>
    );
  }
  const { uuid, properties } = collection;
  const mayWrite = session.mayWrite(collection.owner_uuid);
  const tab = Object.keys(TABS).find((name) => name === query.tab) ?? "files";
  const counts: Record<string, number | undefined> = {
    versions: retention.data?.versions.length,
    holds: retention.data?.holds.length,
  };
  const tabs = Object.entries(TABS).map(([name, title]) => ({
    title: counts[name] ? `${title} (${counts[name]})` : title,
    href: href(["collections", id], { tab: name }),
    current: name === tab,
  }));
  const shownProperties = Object.entries(properties).map(([name, value]) => [
    name,
    typeof value === "string" ? value : JSON.stringify(value),
  ]);
  return (
    <Page
      title={nameOf(collection)}
      note={collection.description}
      actions={<Actions collection={collection} mayWrite={mayWrite} />}
    >
      <Standing collection={collection} retention={retention.data} />
      <Summary collection={collection} />
      {shownProperties.length > 0 && (
        <Card title="Properties">
          <Facts facts={Object.fromEntries(shownProperties)} />
        </Card>
      )}
      <Tabs label="Parts of the collection" tabs={tabs} />
      <div class="card">
        {tab === "files" && <Files key={collection.portable_data_hash} collection={collection} />}
        {tab === "blocks" && <Blocks key={collection.portable_data_hash} collection={collection} />}
        {tab === "versions" && (
          <Loaded from={retention}>{({ versions }) => <Versions versions={versions} mayWrite={mayWrite} />}</Loaded>
        )}
        {tab === "holds" && (
          <Loaded from={retention}>
            {(data) => (
              <Holds
                retention={data}
                mayWrite={mayWrite && !collection.is_trashed}
                mayLock={session.roleIn(collection.owner_uuid) === "manager"}
              />
            )}
          </Loaded>
        )}
        {tab === "history" && <Audit query={{ target: uuid }} />}
      </div>
    </Page>
  );
}

function Actions({ collection, mayWrite }: { collection: Collection; mayWrite: boolean }) {
  const { uuid, is_trashed, current_version_uuid } = collection;
  const manages = useSession().roleIn(collection.owner_uuid) === "manager";
  return (
    <>
      <a class="button" href={href(["why", uuid])}>
        Why is it here?
      </a>
      {mayWrite && is_trashed && (
        <ActionButton look="primary" work={() => restore(uuid)}>
          Restore
        </ActionButton>
      )}
      {mayWrite && !is_trashed && uuid === current_version_uuid && (
        <Opener text="Delete…">{(close) => <DeleteDialog collections={[collection]} close={close} />}</Opener>
      )}
      {manages && (is_trashed || uuid !== current_version_uuid) && (
        <Opener text="Reclaim…">{(close) => <ReclaimDialog ids={[uuid]} close={close} />}</Opener>
      )}
      {manages && uuid === current_version_uuid && (
        <Opener text="Erase…">{(close) => <EraseDialog uuid={uuid} close={close} />}</Opener>
      )}
    </>
  );
}

/** What is going to happen to it. */
function Standing({ collection, retention }: { collection: Collection; retention: CollectionRetention | undefined }) {
  const { uuid, current_version_uuid, version, is_trashed, delete_at } = collection;
  const { expiry, prospect } = (!is_trashed && retention) || {};
  return (
    <>
      {uuid !== current_version_uuid && (
        <Banner tone="info">
          This is version {version}, which is read-only. See{" "}
          <CollectionLink uuid={current_version_uuid} name="the current version" />.
        </Banner>
      )}
      {is_trashed && (
        <Banner tone="warn">It is in the trash{delete_at && `, and can be restored until ${dayOf(delete_at)}`}.</Banner>
      )}
      {expiry && (expiry.due_at || expiry.kept_as.length > 0) && (
        <Banner tone={expiry.held || !expiry.due_at ? "info" : "warn"}>
          <Prose text={`It ${expiryInWords(expiry)}.`} />{" "}
          {prospect?.obstacle && <Prose text={`${obstacleOf(prospect)}.`} />}
        </Banner>
      )}
    </>
  );
}

function Summary({ collection }: { collection: Collection }) {
  const { owner_uuid: workspace, category, replication_desired: wanted, replication_confirmed: confirmed } = collection;
  return (
    <div class="card">
      <Facts
        facts={{
          State: <StateBadge state={collection.state} />,
          Workspace: <a href={href(["collections"], { workspace })}>{useSession().workspaceName(workspace)}</a>,
          Category: <a href={href(["collections"], { workspace, category })}>{category}</a>,
          Size: `${formatBytes(collection.file_size_total)} in ${formatCount(collection.file_count, "file")}`,
          Replicas: `${confirmed ?? "not yet"} confirmed${wanted ? `, ${wanted} wanted` : ""}`,
          Created: <When at={collection.created_at} />,
          Changed: <When at={collection.modified_at} />,
          UUID: <span class="id">{collection.uuid}</span>,
          Hash: <span class="id">{collection.portable_data_hash}</span>,
        }}
      />
    </div>
  );
}
